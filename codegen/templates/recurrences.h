/* One Taylor recurrence per operation. Each computes coefficient k of slot `out` at every mesh node,
   two vectors of nodes at a time. */
#include <math.h>

#if defined(__GNUC__)
#if defined(__AVX__)
typedef double fbi_vector __attribute__((vector_size(32), aligned(8), may_alias));
#else
typedef double fbi_vector __attribute__((vector_size(16), aligned(8), may_alias));
#endif
/* Not inlining keeps the compile time independent of the number of calls. */
#define FBI_RECURRENCE static __attribute__((noinline, unused)) void
#else
typedef double fbi_vector;
#define FBI_RECURRENCE static void
#endif

#define FBI_STEP (2 * (ptrdiff_t)(sizeof(fbi_vector) / sizeof(double)))
#define FBI_ROW(slot, k) (t->values + (slot) * t->width + (k) * t->order_stride)
#define FBI_LOW(p) (((fbi_vector *)(p))[0])
#define FBI_HIGH(p) (((fbi_vector *)(p))[1])

/* o = sum of c[m] * in[m] */
FBI_RECURRENCE fbi_linear(const fbi_tape *t, int k, int out, const int *in, const double *c, int count) {
    const ptrdiff_t width = t->width;
    double *base = FBI_ROW(0, k), *o = FBI_ROW(out, k);
    for (ptrdiff_t j = 0; j < width; j += FBI_STEP) {
        fbi_vector low = {0}, high = {0};
        for (int m = 0; m < count; m++) {
            double *a = base + in[m] * width + j;
            low += c[m] * FBI_LOW(a);
            high += c[m] * FBI_HIGH(a);
        }
        FBI_LOW(o + j) = low;
        FBI_HIGH(o + j) = high;
    }
}

/* o = sum of |c[m] * in[m]| */
FBI_RECURRENCE fbi_size(const fbi_tape *t, int k, int out, const int *in, const double *c, int count) {
    const ptrdiff_t width = t->width;
    for (ptrdiff_t j = 0; j < width; j += FBI_LANES) {
        double sum[FBI_LANES] = {0};
        for (int m = 0; m < count; m++) {
            const double *a = FBI_ROW(in[m], k) + j;
            for (int l = 0; l < FBI_LANES; l++) sum[l] += fabs(c[m] * a[l]);
        }
        for (int l = 0; l < FBI_LANES; l++) FBI_ROW(out, k)[j + l] = sum[l];
    }
}

/* o = a b:  o_k = sum over m = 0..k of a_m b_(k-m) */
FBI_RECURRENCE fbi_mul(const fbi_tape *t, int k, int out, const int *in) {
    const ptrdiff_t width = t->width, next = t->order_stride;
    double *a = FBI_ROW(in[0], 0), *b = FBI_ROW(in[1], k), *o = FBI_ROW(out, k);
    for (ptrdiff_t j = 0; j < width; j += FBI_STEP) {
        fbi_vector low = {0}, high = {0};
        for (int m = 0; m <= k; m++) {
            low += FBI_LOW(a + j + m * next) * FBI_LOW(b + j - m * next);
            high += FBI_HIGH(a + j + m * next) * FBI_HIGH(b + j - m * next);
        }
        FBI_LOW(o + j) = low;
        FBI_HIGH(o + j) = high;
    }
}

/* o = a / b:  b_0 o_k = a_k - sum over m = 1..k of b_m o_(k-m) */
FBI_RECURRENCE fbi_div(const fbi_tape *t, int k, int out, const int *in) {
    const ptrdiff_t width = t->width, next = t->order_stride;
    double *a = FBI_ROW(in[0], k), *b = FBI_ROW(in[1], 0), *o = FBI_ROW(out, k);
    for (ptrdiff_t j = 0; j < width; j += FBI_STEP) {
        fbi_vector low = FBI_LOW(a + j), high = FBI_HIGH(a + j);
        for (int m = 1; m <= k; m++) {
            low -= FBI_LOW(b + j + m * next) * FBI_LOW(o + j - m * next);
            high -= FBI_HIGH(b + j + m * next) * FBI_HIGH(o + j - m * next);
        }
        FBI_LOW(o + j) = low / FBI_LOW(b + j);
        FBI_HIGH(o + j) = high / FBI_HIGH(b + j);
    }
}

/* o' = sum of g a' over `count` arguments a, which their slopes g follow in `in`:
   k o_k = sum over m = 1..k of m a_m g_(k-m) */
FBI_RECURRENCE fbi_chain(const fbi_tape *t, int k, int out, const int *in, int count) {
    const ptrdiff_t width = t->width, next = t->order_stride;
    const double inverse = 1.0 / k;
    double *o = FBI_ROW(out, k);
    for (ptrdiff_t j = 0; j < width; j += FBI_STEP) {
        fbi_vector low = {0}, high = {0};
        for (int i = 0; i < count; i++) {
            double *a = FBI_ROW(in[i], 0) + j, *g = FBI_ROW(in[count + i], k) + j, weight = 1;
            for (int m = 1; m <= k; m++, weight += 1) {
                low += weight * FBI_LOW(a + m * next) * FBI_LOW(g - m * next);
                high += weight * FBI_HIGH(a + m * next) * FBI_HIGH(g - m * next);
            }
        }
        FBI_LOW(o + j) = inverse * low;
        FBI_HIGH(o + j) = inverse * high;
    }
}

FBI_RECURRENCE fbi_function(const fbi_tape *t, int k, int out, const int *in, double (*f)(double)) {
    double *a = FBI_ROW(in[0], 0), *o = FBI_ROW(out, 0);
    if (k > 0) fbi_chain(t, k, out, in, 1);
    else for (ptrdiff_t j = 0; j < t->width; j++) o[j] = f(a[j]);
}

#if defined(__GNUC__) && defined(__AVX2__)
typedef long long fbi_bits __attribute__((vector_size(32)));

/* sin(a + quarters pi/2), to about one rounding. The C library takes one number at a time, at four times the cost. */
static inline fbi_vector fbi_sine(fbi_vector a, int quarters) {
    /* Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits. */
    const fbi_vector shifted = a * 0.6366197723675814 + 6755399441055744.0, n = shifted - 6755399441055744.0;
    /* pi/2 in three parts; the first two have 33 bits, so that their products with n are exact. */
    const fbi_vector x = a - n * 1.5707963267341256 - n * 6.077100506303966e-11 - n * 2.0222662487959506e-21, square = x * x;
    fbi_vector odd = {0}, even = {0};
    double factorial = 355687428096000.0; /* 17! */
#pragma GCC unroll 8
    for (int m = 17; m > 1; m -= 2) {
        odd = (1 / factorial - odd) * square;
        even = (m / factorial - even) * square;
        factorial /= m * (m - 1);
    }
    const fbi_bits quadrant = (fbi_bits)shifted + quarters, swap = -(quadrant & 1);
    const fbi_bits chosen = (swap & (fbi_bits)(1 - even)) | (~swap & (fbi_bits)(x - x * odd));
    return (fbi_vector)(chosen ^ ((quadrant & 2) << 62));
}
#endif

FBI_RECURRENCE fbi_wave(const fbi_tape *t, int k, int out, const int *in, int quarters) {
#if defined(__GNUC__) && defined(__AVX2__)
    double *a = FBI_ROW(in[0], 0), *o = FBI_ROW(out, 0);
    fbi_bits small = {-1, -1, -1, -1};
    for (ptrdiff_t j = 0; k == 0 && j < t->width; j += 4) {
        small &= (fbi_bits)(FBI_LOW(a + j) * FBI_LOW(a + j) < 1e12);
        FBI_LOW(o + j) = fbi_sine(FBI_LOW(a + j), quarters);
    }
    if (k == 0 && (small[0] & small[1] & small[2] & small[3])) return;
#endif
    fbi_function(t, k, out, in, quarters ? cos : sin);
}

FBI_RECURRENCE fbi_pow(const fbi_tape *t, int k, int out, const int *in, double exponent) {
    double *a = FBI_ROW(in[0], 0), *o = FBI_ROW(out, 0);
    if (k > 0) fbi_chain(t, k, out, in, 1);
    else for (ptrdiff_t j = 0; j < t->width; j++) o[j] = pow(a[j], exponent);
}

FBI_RECURRENCE fbi_atan2(const fbi_tape *t, int k, int out, const int *in) {
    double *y = FBI_ROW(in[0], 0), *x = FBI_ROW(in[1], 0), *o = FBI_ROW(out, 0);
    if (k > 0) fbi_chain(t, k, out, in, 2);
    else for (ptrdiff_t j = 0; j < t->width; j++) o[j] = atan2(y[j], x[j]);
}

/* o = in[1], in[2] or in[3], where coefficient 0 of in[0] is positive, zero or negative */
FBI_RECURRENCE fbi_select(const fbi_tape *t, int k, int out, const int *in) {
    const double *s = FBI_ROW(in[0], 0), *above = FBI_ROW(in[1], k), *at = FBI_ROW(in[2], k), *below = FBI_ROW(in[3], k);
    double *o = FBI_ROW(out, k);
    for (ptrdiff_t j = 0; j < t->width; j++) o[j] = s[j] > 0 ? above[j] : s[j] < 0 ? below[j] : s[j] == 0 ? at[j] : s[j];
}

FBI_RECURRENCE fbi_floor(const fbi_tape *t, int k, int out, const int *in) {
    double *a = FBI_ROW(in[0], 0), *o = FBI_ROW(out, k);
    for (ptrdiff_t j = 0; j < t->width; j++) o[j] = k ? 0 : floor(a[j]);
}
