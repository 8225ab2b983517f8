/* Vector exp, log and tanh in float64, to a few units in the last place. */
#ifndef SLR_EXPONENTIAL_H
#define SLR_EXPONENTIAL_H

#include "trig.h"

#if VECTORS && FLT_EVAL_METHOD == 0
typedef uint64_t vec_bits __attribute__((vector_size(SLR_BYTES)));

/* log(2) in two parts, the first short enough that its multiples are exact. */
#define LOG_2_HIGH 0x1.62e42feep-1
#define LOG_2_LOW 0x1.a39ef35793c76p-33
/* The last bits of k + BIASED are the exponent field of 2^k. */
#define BIASED (0x1p52 + 1023)

INLINE vec power_of_two(vec k) { return (vec)((vec_bits)(k + BIASED) << 52); }

/* exp(x) = 2^k (1 + excess), with |log(1 + excess)| <= log(2) / 2: its Taylor series. */
INLINE vec exponential_excess(vec x, vec *k) {
    static const coefficient series[] = {
        K(1 / 2.), K(1 / 6.), K(1 / 24.), K(1 / 120.), K(1 / 720.), K(1 / 5040.), K(1 / 40320.),
        K(1 / 362880.), K(1 / 3628800.), K(1 / 39916800.), K(1 / 479001600.), K(1 / 6227020800.),
    };
    *k = nearest(x * (1 / (LOG_2_HIGH + LOG_2_LOW)));
    const vec r = x - *k * LOG_2_HIGH - *k * LOG_2_LOW;
    return r + r * r * polynomial(r, series, 12);
}

INLINE vec exponential(vec x) {
    vec k;
    if (!vec_any(vec_abs(x) > 700)) {
        const vec excess = exponential_excess(x, &k);
        return (1 + excess) * power_of_two(k);
    }
    /* 2^k in two factors, so that only the last product overflows or underflows. */
    x = vec_select(x > 750, vec_splat(750), vec_select(x < -750, vec_splat(-750), x));
    const vec excess = exponential_excess(x, &k), half = nearest(0.5 * k);
    return (1 + excess) * power_of_two(half) * power_of_two(k - half);
}

/* tanh(x) = t / (t + 2), with t = exp(2 x) - 1. It rounds to 1 before x reaches 20. */
INLINE vec hyperbolic_tangent(vec x) {
    vec k;
    const vec size = vec_abs(x);
    const vec excess = exponential_excess(2 * vec_select(size > 20, vec_splat(20), size), &k);
    const vec scale = power_of_two(k), t = scale * excess + (scale - 1);
    const vec_bits sign = (vec_bits)x ^ (vec_bits)size;
    return (vec)((vec_bits)(t / (t + 2)) | sign);
}

/* x = 2^k (1 + f), with 1 + f within a factor sqrt(2) of 1. Then log(1 + f) = 2 atanh(s) for
 * s = f / (2 + f). Its series starts with 2 s = f - s f, and f is exact. */
INLINE vec logarithm(vec x) {
    static const coefficient series[] = {
        K(2 / 3.), K(2 / 5.), K(2 / 7.), K(2 / 9.), K(2 / 11.), K(2 / 13.), K(2 / 15.),
        K(2 / 17.), K(2 / 19.), K(2 / 21.),
    };
    const vec_bits one = (vec_bits)vec_splat(1), least = (vec_bits)vec_splat(0.7071067811865476);
    const vec_bits exponent = ((vec_bits)x + (one - least)) >> 52;
    const vec k = (vec)(exponent | (vec_bits)vec_splat(0x1p52)) - BIASED;
    const vec f = (vec)((vec_bits)x - (exponent << 52) + one) - 1;
    const vec s = f / (2 + f), z = s * s;
    vec y = k * LOG_2_HIGH + (f - (s * (f - z * polynomial(z, series, 10)) - k * LOG_2_LOW));
    const vec_mask special = ((x >= DBL_MIN) & (x <= DBL_MAX)) == 0;
    if (vec_any(special))
        for (int e = 0; e < WIDTH; e++)
            if (special[e]) y[e] = log(x[e]);
    return y;
}
#else
INLINE vec by_element(double (*function)(double), vec x) {
    for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = function(ELEMENT(x, e));
    return x;
}
#define exponential(x) by_element(exp, x)
#define hyperbolic_tangent(x) by_element(tanh, x)
#define logarithm(x) by_element(log, x)
#endif

#endif
