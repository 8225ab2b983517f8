/* Vector trigonometry, to a few units in the last place. */
#ifndef SLR_TRIG_H
#define SLR_TRIG_H

#include "simd.h"

#define PI 3.14159265358979323846

/* AVX2 can take a whole vector from memory as an operand, but needs an instruction to repeat a
 * number. So there the coefficients are stored repeated, and hidden from the compiler. */
#if VECTORS && SLR_BYTES == 32
typedef vec coefficient;
#define FOUR(c) (real)(c), (real)(c), (real)(c), (real)(c)
#if SLR_SINGLE
#define K(c) {FOUR(c), FOUR(c)}
#else
#define K(c) {FOUR(c)}
#endif
#define HIDE(table) __asm__("" : "+r"(table))
#else
typedef real coefficient;
#define K(c) (real)(c)
#define HIDE(table) (void)(table)
#endif

/* Even and odd terms run apart, which halves the chain of dependent operations. */
INLINE vec polynomial(vec z, const coefficient *coefficients, int terms) {
    const vec square = z * z;
    vec part[2];
    HIDE(coefficients);
    part[(terms - 1) % 2] = coefficients[terms - 1] - (vec){0};
    part[terms % 2] = coefficients[terms - 2] - (vec){0};
    for (int k = terms - 3; k >= 0; k--) part[k % 2] = part[k % 2] * square + coefficients[k];
    return part[0] + z * part[1];
}

/* (1 - sin(x) / x) / x^2 from z = x^2, for |x| <= pi / 4: its Taylor series. */
INLINE vec sine_defect(vec z) {
    static const coefficient series[] = {
        K(1 / 6.), K(-1 / 120.), K(1 / 5040.), K(-1 / 362880.), K(1 / 39916800.),
        K(-1 / 6227020800.), K(1 / 1307674368000.), K(-1 / 355687428096000.),
    };
    return polynomial(z, series, BY_PRECISION(4, 8));
}

/* (1 - cos(x)) / x^2 likewise. */
INLINE vec cosine_defect(vec z) {
    static const coefficient series[] = {
        K(1 / 2.), K(-1 / 24.), K(1 / 720.), K(-1 / 40320.), K(1 / 3628800.), K(-1 / 479001600.),
        K(1 / 87178291200.), K(-1 / 20922789888000.),
    };
    return polynomial(z, series, BY_PRECISION(5, 8));
}

/* The nearest integer, for small x. */
INLINE vec nearest(vec x) {
#if VECTORS && FLT_EVAL_METHOD == 0
    const real shift = BY_PRECISION(0x1.8p23f, 0x1.8p52);
    return (x + shift) - shift;
#else
    for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = (real)rint(ELEMENT(x, e));
    return x;
#endif
}

/* x less the nearest multiple of pi / 2, which is that many `quarters`. */
INLINE vec reduced(vec x, vec *quarters) {
    const vec k = *quarters = nearest(x * (real)(2 / PI));
    /* pi / 2 in three parts, the first two short enough that their multiples are exact. */
    vec r = x - k * BY_PRECISION(0x1.922p0f, 0x1.921fb544p0);
    r -= k * BY_PRECISION(-0x1.2aep-18f, 0x1.0b4611a6p-34);
    return r - k * BY_PRECISION(-0x1.de973ep-31f, 0x1.3198a2e037073p-69);
}

/* From the sine and cosine of the reduced x, in place. */
INLINE void add_quarters(vec x, vec k, vec *sine, vec *cosine) {
    const vec s = *sine, c = *cosine, quarter = k - 4 * nearest(k * (real)0.25); /* -2 to 2 */
    const vec_mask odd = vec_abs(quarter) == 1;
    const vec sign = vec_select(odd, quarter, 1 - vec_abs(quarter));
    *sine = sign * vec_select(odd, c, s);
    *cosine = sign * vec_select(odd, -s, c);
    const real reach = BY_PRECISION(4e3f, 1e6);
    if (vec_any(vec_abs(x) > reach))
        for (int e = 0; e < WIDTH; e++)
            if (real_abs(ELEMENT(x, e)) > reach) {
                ELEMENT(*sine, e) = (real)sin(ELEMENT(x, e));
                ELEMENT(*cosine, e) = (real)cos(ELEMENT(x, e));
            }
}

INLINE int needs_reducing(vec x) { return vec_any(vec_abs(x) > (real)0.785); }

INLINE void sine_cosine(vec x, vec *sine, vec *cosine) {
    const int wide = needs_reducing(x);
    vec r = x, quarters = x;
    if (wide) r = reduced(x, &quarters);
    const vec z = r * r;
    *sine = r - r * z * sine_defect(z), *cosine = 1 - z * cosine_defect(z);
    if (wide) add_quarters(x, quarters, sine, cosine);
}

/* (atan(t) / t - 1) / t^2 from z = t^2, for |t| <= tan(pi / 8): a Chebyshev fit. */
INLINE vec arctangent_excess(vec z) {
    static const coefficient fit[] = {
#if SLR_SINGLE
        K(-0.333333317611685), K(0.199995404836490), K(-0.142639555979846), K(0.107437314907911),
        K(-0.0645192820812175),
#else
        K(-0.333333333333333302), K(0.199999999999955207), K(-0.142857142846665429),
        K(0.111111110152563617), K(-0.0909090457812390189), K(0.0769218319082608656),
        K(-0.06664511447381948), K(0.0585814891280220988), K(-0.0508544973794025986),
        K(0.0392316582955871913), K(-0.019176887119062259),
#endif
    };
    return polynomial(z, fit, (int)(sizeof fit / sizeof *fit));
}

INLINE vec arctangent(vec y, vec x) {
    const vec across = vec_abs(y), along = vec_abs(x), zero = vec_splat(0);
    const vec_mask steep = across > along;
    vec low = vec_min(along, across), high = vec_max(across, along); /* in this order, to keep a NaN */
    if (vec_any(high > REAL_MAX / 2)) { /* so that their sum is finite */
        const vec room = vec_select(high > REAL_MAX / 2, vec_splat(0.5), vec_splat(1));
        low *= room, high *= room;
    }
    const vec_mask turned = low > (real)0.41421356237309503 * high;
    const vec over = vec_select(high == 0, vec_splat(1), high + vec_select(turned, low, zero));
    const vec t = (low - vec_select(turned, high, zero)) / over, z = t * t;
    vec angle = t + t * z * arctangent_excess(z);
    angle += vec_select(turned, vec_splat((real)(PI / 4)), zero);
    angle = vec_select(steep, (real)(PI / 2) - angle, angle);
    angle = vec_select(x < 0, (real)PI - angle, angle);
    return vec_select(y < 0, -angle, angle);
}

#endif
