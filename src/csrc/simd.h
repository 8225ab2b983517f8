/* The vocabulary of the C templates. Each build defines
 *
 *   SLR_ISA     the instruction set's name, and SLR_BYTES its vector's size;
 *   SLR_SINGLE  1 for float32, 0 for float64;
 *   SLR_ACROSS  1 if a vector holds one entry of several problems,
 *               0 if it holds several rows of the only problem.
 *   SLR_UNROLLED  0 to leave out the copies of each kernel for small sizes.
 *
 * A `cell` is one entry of the problems in hand: a vector across, else a scalar.
 * Compilers without GNU vector types get vectors of one element.
 */
#ifndef SLR_SIMD_H
#define SLR_SIMD_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if SLR_SINGLE
typedef float real;
typedef int32_t real_bits;
#define BY_PRECISION(single, dual) single
#define PRECISION f32
#else
typedef double real;
typedef int64_t real_bits;
#define BY_PRECISION(single, dual) dual
#define PRECISION f64
#endif

#define REAL_EPSILON BY_PRECISION(FLT_EPSILON, DBL_EPSILON)
#define REAL_MAX BY_PRECISION(FLT_MAX, DBL_MAX)
/* A sum of squares in this range has lost nothing to underflow or overflow. */
#define SQUARE_MIN BY_PRECISION(0x1p-100f, 0x1p-960)
#define SQUARE_MAX BY_PRECISION(0x1p120f, 0x1p1000)

#define JOIN_(name, isa, precision) slr_##name##_##isa##_##precision
#define JOIN(name, isa, precision) JOIN_(name, isa, precision)
#define EXPORTED(name) JOIN(name, SLR_ISA, PRECISION)

#if defined(__GNUC__) && !defined(SLR_SCALAR)
#define VECTORS 1
#define WIDTH (SLR_BYTES / BY_PRECISION(4, 8))
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline, unused))
typedef real vec __attribute__((vector_size(SLR_BYTES), aligned(sizeof(real)), may_alias));
typedef real_bits vec_mask __attribute__((vector_size(SLR_BYTES)));
#if defined(__SSE2__)
#include <immintrin.h>
#if SLR_BYTES == 64
#define X86(op) BY_PRECISION(_mm512_##op##_ps, _mm512_##op##_pd)
#elif SLR_BYTES == 32
#define X86(op) BY_PRECISION(_mm256_##op##_ps, _mm256_##op##_pd)
#else
#define X86(op) BY_PRECISION(_mm_##op##_ps, _mm_##op##_pd)
#endif
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif
#else
#define VECTORS 0
#define WIDTH 1
#define INLINE static inline
#define APART static inline
typedef real vec;
typedef int vec_mask;
#endif

#define ELEMENT(v, k) (((real *)&(v))[k])

INLINE real real_abs(real x) { return BY_PRECISION(fabsf, fabs)(x); }
INLINE real real_sqrt(real x) { return BY_PRECISION(sqrtf, sqrt)(x); }
INLINE real real_max(real a, real b) { return a > b ? a : b; }
INLINE real real_min(real a, real b) { return a < b ? a : b; }
INLINE real real_select(int where, real a, real b) { return where ? a : b; }
INLINE real real_splat(real x) { return x; }
INLINE int real_any(int where) { return where; }

#if VECTORS
INLINE vec vec_splat(real x) { return x - (vec){0}; }
INLINE vec vec_abs(vec x) { return (vec)((vec_mask)x & ~(vec_mask)vec_splat(-0.0f)); }

INLINE vec vec_select(vec_mask where, vec a, vec b) {
    return (vec)((where & (vec_mask)a) | (~where & (vec_mask)b));
}

INLINE vec vec_max(vec a, vec b) {
#ifdef X86
    return X86(max)(a, b);
#else
    return vec_select(a > b, a, b);
#endif
}

INLINE vec vec_min(vec a, vec b) {
#ifdef X86
    return X86(min)(a, b);
#else
    return vec_select(a < b, a, b);
#endif
}

INLINE vec vec_sqrt(vec x) {
#if defined(X86)
    return X86(sqrt)(x);
#elif defined(__aarch64__) && SLR_BYTES == 16
    return BY_PRECISION(vsqrtq_f32, vsqrtq_f64)(x);
#else
    for (int k = 0; k < WIDTH; k++) x[k] = real_sqrt(x[k]);
    return x;
#endif
}

INLINE int vec_any(vec_mask where) {
#if defined(X86) && SLR_BYTES == 64
    return _mm512_test_epi32_mask((__m512i)where, (__m512i)where) != 0;
#elif defined(X86)
    return X86(movemask)((vec)where) != 0;
#else
    real_bits found = 0;
    for (int k = 0; k < WIDTH; k++) found |= where[k];
    return found != 0;
#endif
}

/* 0, 1, 2, ... */
INLINE vec vec_index(void) {
    vec index = {0};
    for (int k = 0; k < WIDTH; k++) index[k] = (real)k;
    return index;
}

/* a[from], b[from], a[from + 1], b[from + 1], ... */
INLINE vec vec_interleave(vec a, vec b, int from) {
#ifdef __clang__
    vec mixed = a;
    for (int k = 0; k < WIDTH; k++) mixed[k] = k % 2 ? b[from + k / 2] : a[from + k / 2];
    return mixed;
#else
    vec_mask order = {0};
    for (int k = 0; k < WIDTH; k++) order[k] = from + k / 2 + k % 2 * WIDTH;
    return __builtin_shuffle(a, b, order);
#endif
}

/* The sum of the elements, in pairs. */
INLINE real vec_sum(vec x) {
#if defined(X86) && SLR_BYTES == 32 && !SLR_SINGLE
    const __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
    return half[0] + half[1];
#elif defined(X86) && SLR_BYTES == 32
    __m128 half = _mm256_castps256_ps128(x) + _mm256_extractf128_ps(x, 1);
    half += _mm_movehl_ps(half, half);
    return half[0] + half[1];
#else
    real part[WIDTH];
    for (int k = 0; k < WIDTH; k++) part[k] = x[k];
    for (int half = WIDTH / 2; half > 0; half /= 2)
        for (int k = 0; k < half; k++) part[k] += part[k + half];
    return part[0];
#endif
}

/* That of each of WIDTH vectors. */
INLINE vec vec_sums(const vec *x) {
#if defined(X86) && SLR_BYTES == 32 && !SLR_SINGLE
    const vec low = _mm256_unpacklo_pd(x[0], x[1]) + _mm256_unpackhi_pd(x[0], x[1]);
    const vec high = _mm256_unpacklo_pd(x[2], x[3]) + _mm256_unpackhi_pd(x[2], x[3]);
    return _mm256_blend_pd(low, high, 12) + _mm256_permute2f128_pd(low, high, 0x21);
#else
    vec sums = {0};
    for (int k = 0; k < WIDTH; k++) sums[k] = vec_sum(x[k]);
    return sums;
#endif
}
#else
#define vec_splat real_splat
#define vec_abs real_abs
#define vec_select real_select
#define vec_max real_max
#define vec_min real_min
#define vec_sqrt real_sqrt
#define vec_any real_any
#define vec_index() ((real)0)
#define vec_sum(x) (x)
#endif

/* A vector of which only `left` elements are in memory. The last is repeated. */
INLINE vec take(const real *from, int left) {
    if (left >= WIDTH) return *(const vec *)from;
    vec x = vec_splat(0);
    for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = from[e < left ? e : left - 1];
    return x;
}

INLINE void give(real *to, vec x, int left) {
    if (left >= WIDTH)
        *(vec *)to = x;
    else
        for (int e = 0; e < WIDTH; e++)
            if (e < left) to[e] = ELEMENT(x, e);
}

#if SLR_ACROSS
typedef vec cell;
typedef vec_mask mask;
#define CELL(op) vec_##op
#define CELL_LANES WIDTH
#define VEC_CELLS 1
#else
typedef real cell;
typedef int mask;
#define CELL(op) real_##op
#define CELL_LANES 1
#define VEC_CELLS WIDTH
#endif

/* A cell in float64, for long sums. */
#if SLR_ACROSS && VECTORS
typedef double wide __attribute__((vector_size(WIDTH * sizeof(double))));
#define widened(x) __builtin_convertvector(x, wide)
#define narrowed(x) __builtin_convertvector(x, vec)
#else
typedef double wide;
#define widened(x) ((double)(x))
#define narrowed(x) ((real)(x))
#endif

#define splat(x) CELL(splat)((real)(x))
#define magnitude CELL(abs)
#define choose CELL(select)
#define larger CELL(max)
#define smaller CELL(min)
#define root CELL(sqrt)
#define any CELL(any)

#endif
