/* A filter's whole prediction. It needs no slope, so the values' deviations are folded as they are. */
#include "project.h"
#include "regress.h"

/* The elements of a row's last vector that are among its first `points`. */
INLINE vec_mask within(int points, int length) {
    return vec_index() < (real)(SLR_ACROSS ? WIDTH : points - (length - 1) * WIDTH);
}

/* Two sums take the terms in turn, so that neither waits. */
INLINE void add_in_turn(vec *sums, int k, vec term) {
    if (k % 2)
        sums[1] += term;
    else
        sums[0] += term;
}

/* Row i's mean, and its deviations from the mean of the outer points, in units of their weight.
 * The centre is last. */
INLINE void deviate(vec *row, ptrdiff_t step, view mean, view values, int i, int points, real outer,
                    real centre_weight) {
    const cell base = AT(values, i, points - 1);
    const int count = points & ~1, length = runs(points), last = length - 1;
    const vec_mask used = within(points, length);
    const vec zero = vec_splat(0), nothing = -zero; /* which the compiler need not add */
    vec sum[2] = {nothing, nothing};
    for (int k = 0; k < last; k++) add_in_turn(sum, k, base - RUN(values, i, k * VEC_CELLS));
    if (!SLR_ACROSS)
        add_in_turn(sum, last, vec_select(used, base - RUN(values, i, last * VEC_CELLS), zero));
    const cell average = total(sum[0] + sum[1]) * ((real)-1 / (real)count), middle = base + average;
    AT(mean, i, 0) = base + outer * average;
    for (int k = 0; k < last; k++) row[k * step] = middle - RUN(values, i, k * VEC_CELLS);
    vec x = middle - RUN(values, i, last * VEC_CELLS);
    if (points > count) {
        const cell curvature = significant(average, (real)0.5 * magnitude(base));
        const vec centre = vec_splat(centre_weight) * curvature;
        x = SLR_ACROSS ? centre : vec_select(within(count, length), x, centre);
    }
    row[last * step] = vec_select(used, x, zero);
}

/* The triangle is scaled instead of the rows, which are many more. */
INLINE void reflect_deviations(folding f, view noise, real weight) {
    const real root_weight = real_sqrt(weight), per_root = 1 / root_weight;
    for (int j = 0; j < f.n; j++)
        for (int i = run_start(j); i < f.n; i += VEC_CELLS) RUN(f.chol, i, j) = per_root * RUN(noise, i, j);
    for (int i = 0; i < f.n; i++) {
        vec dot[2] = {vec_splat(0), vec_splat(0)};
        for (int k = 0; k < f.length; k++) add_in_turn(dot, k, ROW(f, i, k) * ROW(f, 0, k));
        f.dots[i] = total(dot[0] + dot[1]);
    }
    fold(f, HOPEFUL);
    for (int j = 0; j < f.n; j++)
        for (int i = run_start(j); i < f.n; i += VEC_CELLS) RUN(f.chol, i, j) *= root_weight;
}

INLINE int predict_cell(view mean, view chol, view noise, view values, vec *rows, int n, int points,
                        const slr_points *rule, real ratio, int small) {
    const int length = runs(points);
    const real outer = (real)rule->outer, weight = outer * (1 / (real)(points & ~1));
    const real centre = points % 2 ? (real)sqrt(rule->gamma * outer * (points - 1)) : 0;
    if (small) {
        vec few[SMALL][LONGEST];
        UNROLL for (int i = 0; i < n; i++) deviate(few[i], 1, mean, values, i, points, outer, centre);
        project(chol, few, weight, noise, n, length);
    } else {
        for (int i = 0; i < n; i++) deviate(rows + i, n, mean, values, i, points, outer, centre);
        reflect_deviations((folding){chol, rows, (cell *)(rows + (ptrdiff_t)n * length), n, length},
                           noise, weight);
    }
    const real share = real_max((real)(SLR_THICK * SLR_THICK), 4 * (real)n * ratio * ratio);
    mask ordinary = splat(0) == 0;
    for (int i = 0; i < n; i++) {
        cell size = splat(0), pivot = size;
        for (int j = 0; j <= i; j++) pivot = AT(chol, i, j), size += pivot * pivot;
        const cell blur = 2 * ratio * AT(mean, i, 0);
        ordinary &= (pivot * pivot > share * size + (blur * blur + ROW_MIN)) & (size < ROW_MAX);
    }
    return !any(ordinary == 0);
}

APART int predict_any(const slr_belief *next, const slr_matrix *noise, const slr_matrix *values,
                      const slr_points *rule, real ratio, void *scratch) {
    EACH_CELL(lane, noise)
        if (!predict_cell(look_standard(&next->mean, lane), look_standard(&next->chol, lane),
                          look_standard(noise, lane), look_along(values, lane), scratch, noise->rows,
                          values->cols, rule, ratio, 0))
            return 0;
    return 1;
}

static int predict(const slr_belief *next, const slr_matrix *noise, const slr_matrix *values,
                   const slr_points *rule, double ratio, void *scratch) {
    const int n = noise->rows, points = values->cols;
#define PREDICT(n, points)                                                                         \
    predict_cell(look_tight(&next->mean), look_sized(&next->chol, n), look_sized(noise, n),       \
                 look_by_rows(values), scratch, n, points, rule, (real)ratio, 1)
#define OUTER(n) PREDICT(n, 2 * n)
#define CENTRED(n) PREDICT(n, 2 * n + 1)
    /* float32 does not predict this way. */
    if (!SLR_SINGLE && one_cell(noise)) {
        if (points == 2 * n) RETURN_IF_SMALL(n, OUTER)
        if (points == 2 * n + 1) RETURN_IF_SMALL(n, CENTRED)
    }
#undef PREDICT
#undef OUTER
#undef CENTRED
    return predict_any(next, noise, values, rule, (real)ratio, scratch);
}
