/* Mixtures of Gaussians: their moments, and the axes on which a smoother compares them. */
#ifndef SLR_MIXTURES_H
#define SLR_MIXTURES_H

#include "absorb.h"
#include "invert.h"
#include "rotations.h"

/* The parts join one at a time, each step starting from the heavier side. So parts that are alike
 * give their own mean, and one of no weight leaves no trace. */
INLINE void blend_cell(const slr_belief *out, const slr_matrix *columns, const slr_belief *parts,
                       const slr_matrix *weights, const slr_indices *angles, int lane, int n) {
    const view mean = look_standard(&out->mean, lane), share = look(weights, lane);
    cell so_far = splat(0);
    for (int k = 0; k < weights->rows; k++) {
        const view own = look_standard(&parts[k].mean, lane), chol = look_standard(&parts[k].chol, lane);
        const cell weight = AT(share, k, 0), scale = root(weight), before = so_far;
        view to = look_standard(k ? columns : &out->chol, lane);
        if (k) to.data += (k - 1) * (n + 1) * to.col_step;
        for (int j = 0; j < n; j++)
            for (int i = 0; i < n; i += VEC_CELLS) RUN(to, i, j) = scale * RUN(chol, i, j);
        so_far += weight;
        if (!k) {
            for (int i = 0; i < n; i += VEC_CELLS) RUN(mean, i, 0) = RUN(own, i, 0);
            continue;
        }
        for (int i = 0; i < n; i += VEC_CELLS) RUN(to, i, n) = RUN(own, i, 0) - RUN(mean, i, 0);
        for (int a = 0; a < angles->count; a++) {
            const cell apart = AT(to, angles->index[a], n);
            AT(to, angles->index[a], n) =
                apart - (real)(2 * PI) * as_cell(nearest(as_vec(apart) * (real)(0.5 / PI)));
        }
        const cell whole = choose(so_far > 0, so_far, splat(1)), part = weight / whole;
        const cell along = choose(weight > before, -before / whole, part);
        const vec_mask heavier = as_vec(weight) > as_vec(before);
        for (int i = 0; i < n; i += VEC_CELLS) {
            const vec apart = RUN(to, i, n);
            RUN(mean, i, 0) = vec_select(heavier, RUN(own, i, 0), RUN(mean, i, 0)) + along * apart;
            RUN(to, i, n) = root(before * part) * apart;
        }
    }
}

static void blend(const slr_belief *out, const slr_matrix *columns, const slr_belief *parts,
                  const slr_matrix *weights, const slr_indices *angles) {
#define BLEND(n) blend_cell(out, columns, parts, weights, angles, 0, n)
    if (one_cell(weights)) IF_SMALL(out->chol.rows, BLEND)
#undef BLEND
    EACH_CELL(lane, weights) blend_cell(out, columns, parts, weights, angles, lane, out->chol.rows);
}

/* Rotate columns i and j of m until they are orthogonal. Says whether they were not. */
INLINE int separate(view m, view axes, int n, int i, int j) {
    vec first = vec_splat(0), second = first, both = first;
    for (int r = 0; r < n; r += VEC_CELLS) {
        const vec u = RUN(m, r, i), v = RUN(m, r, j);
        first += u * u, second += v * v, both += u * v;
    }
    const cell a = total(first), b = total(second), dot = total(both), half = (real)0.5 * (b - a);
    const real slack = 8 * REAL_EPSILON;
    const mask skew = dot * dot > slack * slack * a * b + SQUARE_MIN;
    if (!any(skew)) return 0;
    const cell length = root(half * half + dot * dot);
    const cell t = choose(skew, dot / (half + choose(half < 0, -length, length)), splat(0));
    const cell c = 1 / root(1 + t * t), s = c * t;
    for (int r = 0; r < n; r += VEC_CELLS) {
        const vec u = RUN(m, r, i), v = RUN(m, r, j), p = RUN(axes, r, i), q = RUN(axes, r, j);
        RUN(m, r, i) = c * u - s * v, RUN(m, r, j) = s * u + c * v;
        RUN(axes, r, i) = c * p - s * q, RUN(axes, r, j) = s * p + c * q;
    }
    return 1;
}

/* Jacobi's one-sided method. Pairs that share no column follow one another, so that they overlap. */
static void orthogonalise(const slr_matrix *m, const slr_matrix *axes) {
    const int n = m->cols;
    EACH_CELL(lane, m) {
        const view columns = look_standard(m, lane), turns = look_standard(axes, lane);
        set_identity(turns, n);
        for (int sweep = 0, skew = 1; skew && sweep < 60; sweep++) {
            skew = 0;
            for (int sum = 0; sum < n && !slr_interrupted_after((double)n * n); sum++)
                for (int i = 0; i < n; i++) {
                    const int j = sum - i + (sum < i ? n : 0);
                    if (i < j) skew |= separate(columns, turns, n, i, j);
                }
        }
    }
}

#endif
