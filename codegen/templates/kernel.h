/* The whole contract between a generated kernel and the solver core. */
#ifndef FBI_KERNEL_H
#define FBI_KERNEL_H

#include <stddef.h>

/* The solver needs IEEE arithmetic. These stop a compiler whose unsafe mode no option could switch off. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__
#error "fbifast needs IEEE arithmetic, and this compiler keeps an unsafe floating-point mode such as -ffast-math"
#endif
typedef char fbi_constants_must_be_doubles[sizeof 0.1 == sizeof(double) ? 1 : -1];

#define FBI_ABI 1
#define FBI_LANES 8

/* Taylor coefficient k of slot s at mesh node j is values[s * width + k * order_stride + j].
   `width` is a multiple of FBI_LANES. Slots below `one` have coefficient 0 only. */
typedef struct {
    double *values;
    const double *constants;
    ptrdiff_t width, order_stride;
} fbi_tape;

/* Computes coefficient k of a stage's slots from coefficients 0..k of the earlier ones. */
typedef void (*fbi_stage)(const fbi_tape *tape, int k);

typedef struct {
    int abi, unknowns;
    /* The first slot of each block. The caller fills `one`, `w` and `x`. */
    int jacobian;    /* the non-zeros of dF/dx, row by row */
    int row_sizes;   /* rounding bounds of F, in units of the roundoff */
    int field_sizes; /* the same for s */
    int one;         /* the series 1, 0, 0, ... */
    int w, x;        /* the exosystem has x - w states */
    int field;       /* s(w) */
    int rows;        /* F(x, w): the dynamics, the errors, then the equations of hidden unknowns */
    int slots;       /* one past the last */
    fbi_stage run_field;       /* s */
    fbi_stage run_forcing;     /* the parts of F that depend on w alone; after run_field */
    fbi_stage run_plant;       /* F; after run_forcing. With x_k = 0 it gives the inhomogeneity F_k */
    fbi_stage run_jacobian;    /* k = 0 only; after run_plant */
    fbi_stage run_field_sizes; /* k = 0 only; after run_field */
    fbi_stage run_row_sizes;   /* k = 0 only; after run_jacobian */
} fbi_kernel;

#endif
