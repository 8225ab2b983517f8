/* A filter's whole prediction. It needs no slope, so the values' deviations are folded as they are. */
#include "absorb.h"
#include "regress.h"

/* Vector k of a row of values, less `base`. What it shares with the vector before is zero. */
INLINE vec values_from(view values, int i, int k, int points, cell base) {
#if SLR_ACROSS || !VECTORS
    (void)points;
    return AT(values, i, k) - base;
#else
    vec x = vec_splat(0);
    if (points < WIDTH) {
        for (int e = 0; e < WIDTH - 1; e++)
            if (e < points) x[WIDTH - points + e] = AT(values, i, e) - base;
        return x;
    }
    if ((k + 1) * WIDTH <= points) return RUN(values, i, k * WIDTH) - base;
    return vec_select(vec_index() < (real)((k + 1) * WIDTH - points), x, RUN(values, i, points - WIDTH) - base);
#endif
}

/* Row i's mean, and its deviations from the mean of the outer points. `tail` weighs the last
 * vector, which ends in the centre if there is one. */
INLINE void deviate(folding f, view mean, view values, int i, int points, const slr_points *rule,
                    real weight, vec tail) {
    const cell base = AT(values, i, points - 1);
    const int count = points & ~1, last = f.length - 1;
    vec sum[2] = {0}, dot[2] = {0};
    for (int k = 0; k < f.length; k++) {
        const vec x = ROW(f, i, k) = values_from(values, i, k, points, base);
        if (k % 2) sum[1] += x; else sum[0] += x;
    }
    const cell average = total(sum[0] + sum[1]) * ((real)1 / (real)count), offset = weight * average;
    AT(mean, i, 0) = base + (real)rule->outer * average;
    for (int k = 0; k < last; k++) {
        const vec x = ROW(f, i, k) = weight * ROW(f, i, k) - offset;
        if (k % 2) dot[1] += x * ROW(f, 0, k); else dot[0] += x * ROW(f, 0, k);
    }
    vec x = tail * (ROW(f, i, last) - average);
    if (points > count) {
        const cell centre = -(real)(sqrt(rule->gamma) * rule->outer) * significant(average, (real)0.5 * magnitude(base));
        x = vec_select(vec_index() >= (real)(SLR_ACROSS ? 0 : WIDTH - 1), vec_splat(0) + centre, x);
    }
    ROW(f, i, last) = x;
    f.dots[i] = total(dot[0] + dot[1] + x * ROW(f, 0, last));
}

INLINE int predict_cell(view mean, view chol, view noise, view values, vec *rows, int n, int points,
                        const slr_points *rule, real ratio, int small) {
    cell few[SMALL]; /* these can stay in registers */
    const int length = runs(points);
    const folding f = {chol, rows, small ? few : (cell *)(rows + (ptrdiff_t)n * length), n, length};
    const real weight = (real)sqrt(rule->outer / (points & ~1));
    const vec tail = vec_select(vec_index() < (real)(length * VEC_CELLS - points), vec_splat(0), vec_splat(weight));
    for (int j = 0; j < n; j++)
        for (int i = run_start(j); i < n; i += VEC_CELLS) RUN(chol, i, j) = RUN(noise, i, j);
    for (int i = 0; i < n; i++) deviate(f, mean, values, i, points, rule, weight, tail);
    fold(f, small);
    const real share = real_max((real)(SLR_THICK * SLR_THICK), 4 * (real)n * ratio * ratio);
    mask ordinary = splat(0) == 0;
    for (int i = 0; i < n; i++) {
        const cell pivot = AT(chol, i, i);
        cell size = splat(0);
        for (int j = 0; j <= i; j++) size += AT(chol, i, j) * AT(chol, i, j);
        ordinary &= (pivot * pivot > share * size) & (pivot > 2 * ratio * magnitude(AT(mean, i, 0))) &
                    (size > ROW_MIN) & (size < ROW_MAX);
    }
    return !any(ordinary == 0);
}

APART int predict_any(const slr_belief *next, const slr_matrix *noise, const slr_matrix *values,
                      const slr_points *rule, real ratio, void *scratch) {
    EACH_CELL(lane, noise)
        if (!predict_cell(look(&next->mean, lane), look(&next->chol, lane), look(noise, lane),
                          look(values, lane), scratch, noise->rows, values->cols, rule, ratio, 0))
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
