/* The coordinated turn of the state (x, y, vx, vy, w), exact while w holds still over a step.
 *
 * Arguments: dt, and for the noise each axis's intensity. Read as complex numbers, a unit of
 * velocity at time s before the step's end becomes the velocity exp(iws) and the position
 * (exp(iws) - 1) / (iw). The noise factors expand those in functions orthonormal over the step.
 */
#include "points.h"
#include "../trig.h"

/* Functions of half the angle turned, h = w dt / 2, none of which cancels near zero. */
typedef struct {
    vec h, sin, cos, sinc;
    vec sinc_defect, cos_defect; /* (1 - sinc) / h^2 and (1 - cos) / h^2 */
    vec_mask wide;               /* beyond the reach of the series */
} half_turn;

INLINE half_turn halve(vec rate, vec dt) {
    half_turn t;
    t.h = (real)0.5 * rate * dt;
    const int reduces = needs_reducing(t.h);
    vec r = t.h, quarters = vec_splat(0);
    if (reduces) r = reduced(t.h, &quarters);
    const vec z = r * r;
    t.sinc_defect = sine_defect(z), t.cos_defect = cosine_defect(z);
    t.sinc = 1 - z * t.sinc_defect, t.cos = 1 - z * t.cos_defect;
    t.wide = quarters != 0;
    if (reduces) {
        vec sine = r * t.sinc;
        add_quarters(t.h, quarters, &sine, &t.cos);
        const vec per_h = 1 / vec_select(t.wide, t.h, vec_splat(1));
        t.sinc = vec_select(t.wide, sine * per_h, t.sinc);
        t.sinc_defect = vec_select(t.wide, (1 - t.sinc) * per_h * per_h, t.sinc_defect);
        t.cos_defect = vec_select(t.wide, (1 - t.cos) * per_h * per_h, t.cos_defect);
    }
    t.sin = t.sinc * t.h;
    return t;
}

MODEL(turn_mean) {
    const real *x = points;
    real *out = results;
    if (n != 5 || size != 5) return 0;
    EACH_VECTOR(p) {
        const vec dt = ARGUMENT(0);
        if (vec_any(dt < 0)) return 0;
        const vec vx = take(x + 2 * count + p, left), vy = take(x + 3 * count + p, left);
        const vec rate = take(x + 4 * count + p, left);
        const half_turn t = halve(rate, dt);
        /* The velocity halfway through the step points along the chord. */
        const vec ux = t.cos * vx - t.sin * vy, uy = t.sin * vx + t.cos * vy;
        give(out + p, take(x + p, left) + dt * t.sinc * ux, left);
        give(out + count + p, take(x + count + p, left) + dt * t.sinc * uy, left);
        give(out + 2 * count + p, vx - 2 * t.sin * uy, left);
        give(out + 3 * count + p, vy + 2 * t.sin * ux, left);
        give(out + 4 * count + p, rate, left);
    }
    return 1;
}

/* Columns 2k and 2k + 1 of a 4 x 6 factor: what the two axes' noise, of sizes sx and sy,
 * does through the complex coefficients (pr, pi) of position and (vr, vi) of velocity. */
INLINE void give_pair(real *out, int count, int left, int k, vec sx, vec sy, vec pr, vec pi,
                      vec vr, vec vi) {
    const vec first[] = {pr, pi, vr, vi}, second[] = {-pi, pr, -vi, vr};
    for (int i = 0; i < 4; i++) {
        give(out + (i * 6 + 2 * k) * count, sx * first[i], left);
        give(out + (i * 6 + 2 * k + 1) * count, sy * second[i], left);
    }
}

/* The standard deviation over the step of cos(w (s - dt / 2)), divided by (w dt)^2. */
INLINE vec even_spread(half_turn t) {
    static const coefficient series[] = {
        K(1 / 720.), K(-2 / 40320.), K(3 / 3628800.), K(-4 / 479001600.), K(5 / 87178291200.),
        K(-6 / 20922789888000.), K(7 / 6402373705728000.), K(-8 / 2432902008176640000.),
        K(9 / 1124000727777607680000.),
    };
    const vec z = 4 * t.h * t.h, over = vec_select(t.wide, z, vec_splat(1));
    const vec variance = (real)0.5 * (1 + t.sinc * t.cos) - t.sinc * t.sinc;
    return vec_sqrt(vec_select(t.wide, variance, polynomial(z, series, BY_PRECISION(6, 9)))) / over;
}

/* Equal noise on both axes looks the same from any direction, so it may turn with the velocity.
 * In complex numbers, the position's and the velocity's is then
 *
 *     [unit (along - i across), unit sqrt(rest); std, 0].
 *
 * These five terms are all that `turn_average` needs. */
enum { STD, UNIT, ALONG, ACROSS, REST, TERMS };

MODEL(turn_terms) {
    const double root_step = sqrt(((const slr_argument *)data)->value);
    if (n != 5 || size != TERMS) return 0;
    EACH_VECTOR(p) {
        const vec dt = ARGUMENT(0), intensity = ARGUMENT(1);
        if (inputs && vec_any((dt < 0) | (intensity < 0))) return 0;
        const half_turn t = halve(take((const real *)points + 4 * count + p, left), dt);
        const vec std = intensity * (inputs ? vec_sqrt(dt) : vec_splat((real)root_step));
        const vec terms[] = {std, (real)0.5 * dt * std, t.sinc * t.sinc,
                             t.h * (t.sinc_defect + t.sinc * t.cos_defect),
                             t.sinc_defect * (1 + t.sinc)};
        for (int k = 0; k < TERMS; k++) give((real *)results + k * count + p, terms[k], left);
    }
    return 1;
}

/* Over the points, the first column keeps its mean and gives its spread to the second. One complex
 * rotation then makes the factor triangular. */
INLINE void average_lanes(real *out, const real *terms, const real *root_weights, int points,
                          int lanes, int left) {
#define TERM(k, p) take(terms + (ptrdiff_t)((k) * points + (p)) * lanes, left)
    vec along = vec_splat(0), across = along, rest = along, scatter = along;
    for (int p = 0; p < points; p++) {
        const real weight = root_weights[p] * root_weights[p];
        along += weight * TERM(ALONG, p), across += weight * TERM(ACROSS, p);
        rest += weight * TERM(REST, p);
    }
    for (int p = 0; p < points; p++) {
        const vec a = root_weights[p] * (TERM(ALONG, p) - along);
        const vec b = root_weights[p] * (TERM(ACROSS, p) - across);
        rest += a * a, scatter += b * b;
    }
    rest += scatter + SQUARE_MIN;
    const vec norm = vec_sqrt(along * along + across * across + rest), zero = vec_splat(0);
    const vec position = TERM(UNIT, 0) * norm, unit = TERM(STD, 0) / norm;
    const vec a = unit * along, b = unit * across, own = unit * vec_sqrt(rest);
    const vec chol[] = {position, zero, zero, zero, zero, position, zero, zero,
                        a,        -b,   own,  zero, b,    a,        zero, own};
    for (int k = 0; k < 16; k++) give(out + k * lanes, chol[k], left);
#undef TERM
}

/* Its "points" are lanes, each with every term at every sigma point, and its data their weights' roots. */
int EXPORTED(turn_average)(MODEL_PARAMETERS) {
    TRY_NARROW(turn_average);
    (void)size, (void)inputs;
    if (count == 1)
        average_lanes(results, points, data, n / TERMS, 1, 1);
    else
        for (int lane = 0; lane < count; lane += WIDTH)
            average_lanes((real *)results + lane, (const real *)points + lane, data, n / TERMS, count, WIDTH);
    return 1;
}

/* The 4 x 6 factor of any noise in (x, y, vx, vy). */
MODEL(turn_noise) {
    const double root_step = sqrt(((const slr_argument *)data)->value);
    if (n != 5 || size != 24) return 0;
    EACH_VECTOR(p) {
        real *out = (real *)results + p;
        const vec dt = ARGUMENT(0), on_x = ARGUMENT(1), on_y = ARGUMENT(2);
        if (inputs && vec_any((dt < 0) | (on_x < 0) | (on_y < 0))) return 0;
        const half_turn t = halve(take((const real *)points + 4 * count + p, left), dt);
        const vec root_dt = inputs ? vec_sqrt(dt) : vec_splat((real)root_step);
        const vec sx = on_x * root_dt, sy = on_y * root_dt;
        const vec angle = 2 * t.h, odd_square = (real)0.125 * (t.sinc_defect + t.sinc * t.cos_defect);
        const vec along = (real)0.5 * dt * t.sinc * t.sinc, across = 2 * dt * odd_square * angle;
        const vec odd = vec_sqrt(odd_square), even = even_spread(t) * angle;
        give_pair(out, count, left, 0, sx, sy, along, across, t.cos * t.sinc, t.sin * t.sinc);
        give_pair(out, count, left, 1, sx * odd, sy * odd, dt * t.cos, dt * t.sin,
                  -angle * t.sin, angle * t.cos);
        give_pair(out, count, left, 2, sx * even, sy * even, dt * t.sin, -dt * t.cos,
                  angle * t.cos, angle * t.sin);
    }
    return 1;
}
