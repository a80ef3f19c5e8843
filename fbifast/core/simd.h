/* Four doubles as one value. The compiler maps them to whatever vector unit the build targets. */
#ifndef FBI_SIMD_H
#define FBI_SIMD_H

#include <math.h>

typedef double fbi_v4 __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long fbi_mask4 __attribute__((vector_size(32)));

#define FBI_INLINE static inline __attribute__((always_inline))

FBI_INLINE fbi_v4 fbi_load(const double *p) { return *(const fbi_v4 *)p; }
FBI_INLINE void fbi_store(double *p, fbi_v4 a) { *(fbi_v4 *)p = a; }
FBI_INLINE void fbi_prefetch(const double *p) { __builtin_prefetch(p); __builtin_prefetch(p + 8); }
FBI_INLINE fbi_v4 fbi_splat(double a) { return (fbi_v4){a, a, a, a}; }
FBI_INLINE fbi_v4 fbi_gather(double a, double b, double c, double d) { return (fbi_v4){a, b, c, d}; }
FBI_INLINE double fbi_sum(fbi_v4 a) { return (a[0] + a[2]) + (a[1] + a[3]); }

#ifdef __AVX2__
#include <immintrin.h>

FBI_INLINE fbi_v4 fbi_abs(fbi_v4 a) { return _mm256_andnot_pd(fbi_splat(-0.0), a); }
FBI_INLINE fbi_v4 fbi_max(fbi_v4 a, fbi_v4 b) { return _mm256_max_pd(a, b); }
FBI_INLINE fbi_v4 fbi_flush(fbi_v4 a, double least) {
    return (fbi_v4)((fbi_mask4)a & ~(fbi_abs(a) < fbi_splat(least)));
}

FBI_INLINE void fbi_transpose(const double *in, long in_pitch, double *out, long out_pitch) {
    fbi_v4 a = _mm256_unpacklo_pd(fbi_load(in), fbi_load(in + in_pitch));
    fbi_v4 b = _mm256_unpackhi_pd(fbi_load(in), fbi_load(in + in_pitch));
    fbi_v4 c = _mm256_unpacklo_pd(fbi_load(in + 2 * in_pitch), fbi_load(in + 3 * in_pitch));
    fbi_v4 d = _mm256_unpackhi_pd(fbi_load(in + 2 * in_pitch), fbi_load(in + 3 * in_pitch));
    fbi_store(out, _mm256_permute2f128_pd(a, c, 0x20));
    fbi_store(out + out_pitch, _mm256_permute2f128_pd(b, d, 0x20));
    fbi_store(out + 2 * out_pitch, _mm256_permute2f128_pd(a, c, 0x31));
    fbi_store(out + 3 * out_pitch, _mm256_permute2f128_pd(b, d, 0x31));
}
#else
#define FBI_EACH_LANE(value) for (int l = 0; l < 4; l++) a[l] = (value); return a

FBI_INLINE fbi_v4 fbi_abs(fbi_v4 a) { FBI_EACH_LANE(fabs(a[l])); }
FBI_INLINE fbi_v4 fbi_max(fbi_v4 a, fbi_v4 b) { FBI_EACH_LANE(a[l] > b[l] ? a[l] : b[l]); }
FBI_INLINE fbi_v4 fbi_flush(fbi_v4 a, double least) { FBI_EACH_LANE(fabs(a[l]) < least ? 0.0 : a[l]); }

FBI_INLINE void fbi_transpose(const double *in, long in_pitch, double *out, long out_pitch) {
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++) out[j * out_pitch + i] = in[i * in_pitch + j];
}
#endif

FBI_INLINE fbi_v4 fbi_choose(fbi_mask4 which, fbi_v4 a, fbi_v4 b) {
    return (fbi_v4)((which & (fbi_mask4)a) | (~which & (fbi_mask4)b));
}

/* r and θ/2π of four points (a, b), without branches. θ/2π lies in [0, 1] even if r is not finite. */
FBI_INLINE void fbi_polar(double *r, double *turn, const double *a, const double *b) {
    const fbi_v4 zero = fbi_splat(0), x = fbi_load(a), y = fbi_load(b);
    const fbi_mask4 steep = (fbi_mask4)(fbi_abs(y) > fbi_abs(x));
    const fbi_v4 low = fbi_abs(fbi_choose(steep, x, y)), high = fbi_abs(fbi_choose(steep, y, x));
    /* Turning back by π/4 where the angle exceeds π/8 leaves twenty terms of the arctangent's series to sum. */
    const fbi_mask4 wide = (fbi_mask4)(low > 0.41421356237309503 * high);
    const fbi_v4 t = fbi_choose(wide, low - high, low) / fbi_choose(wide, low + high, high);
    const fbi_v4 square = t * t, fourth = square * square;
    fbi_v4 plus = zero, minus = zero;
    for (int k = 37; k > 0; k -= 4) {
        plus = plus * fourth + 1.0 / k;
        minus = minus * fourth + 1.0 / (k + 2);
    }
    fbi_v4 angle = t * (plus - square * minus) * 0.15915494309189535 + fbi_choose(wide, fbi_splat(0.125), zero);
    angle = fbi_choose(steep, 0.25 - angle, angle);
    angle = fbi_choose((fbi_mask4)(x < zero), 0.5 - angle, angle);
    angle = fbi_choose((fbi_mask4)(y < zero), 1.0 - angle, angle);
    fbi_store(turn, fbi_choose((fbi_mask4)(angle == angle), angle, zero));
    for (int l = 0; l < 4; l++) r[l] = sqrt(a[l] * a[l] + b[l] * b[l]);
}

FBI_INLINE double fbi_greatest(fbi_v4 a) {
    double left = a[0] > a[1] ? a[0] : a[1], right = a[2] > a[3] ? a[2] : a[3];
    return left > right ? left : right;
}

/* The sizes of four entries with their rows in the low bits, so that finding the largest also finds its row.
   Among entries that agree to nine digits, the first row wins. */
#define FBI_ROW_BITS 0xfffffLL

FBI_INLINE fbi_v4 fbi_pivot_keys(fbi_v4 a, long first_row) {
    const fbi_mask4 rows = {0, 1, 2, 3};
    return (fbi_v4)(((fbi_mask4)fbi_abs(a) | FBI_ROW_BITS) - (rows + first_row));
}

FBI_INLINE long fbi_pivot_row(fbi_v4 keys) {
    return (long)(~((fbi_mask4)fbi_splat(fbi_greatest(keys)))[0] & FBI_ROW_BITS);
}

#endif
