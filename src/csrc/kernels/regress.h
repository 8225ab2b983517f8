/* Sigma points, and the sums of Corollary 1 over a function's values at them. */
#include "view.h"

static void spread(const slr_matrix *points, const slr_matrix *mean, const slr_matrix *chol,
                   const slr_points *rule) {
    const int n = mean->rows, count = rule->count, centred = rule->centred;
    const real radius = (real)rule->radius;
    const double *nodes = rule->nodes;
    EACH_CELL(lane, points) {
        view x = look(points, lane), m = look(mean, lane), L = look(chol, lane);
        for (int i = 0; i < n; i++) {
            const cell centre = AT(m, i, 0);
            if (nodes) {
                for (int p = 0; p < count; p++) {
                    cell step = splat(0);
                    for (int j = 0; j <= i; j++) step += AT(L, i, j) * (real)nodes[p * n + j];
                    AT(x, i, p) = centre + step;
                }
            } else {
                for (int j = 0; j < count / 2; j++) {
                    cell step = radius * AT(L, i, j);
                    AT(x, i, 2 * j) = centre + step;
                    AT(x, i, 2 * j + 1) = centre - step;
                }
            }
            if (centred) AT(x, i, count) = centre;
        }
    }
}

/* The two residuals of a +- pair are equal, so n columns do for 2n. The centre has a column
 * of its own, which keeps the unscented rule's negative weight from needing a downdate. */
INLINE void regress_axes(view mean, view slope, view residual, view values, int rows, int n,
                         const slr_points *rule) {
    const int last = 2 * n - !rule->centred;
    const real per_step = (real)(0.5 / rule->radius), per_pair = (real)1 / (real)n;
    const real outer = (real)rule->outer, pair_weight = real_sqrt(outer * per_pair);
    const real centre_weight = rule->gamma > 0 ? (real)sqrt(rule->gamma) : 0;
    for (int i = 0; i < rows; i++) {
        const cell base = AT(values, i, last);
        cell sum = splat(0);
        for (int j = 0; j < n; j++) {
            cell up = AT(values, i, 2 * j), down = AT(values, i, 2 * j + 1);
            cell middle = (real)0.5 * ((up - base) + (down - base));
            AT(slope, i, j) = per_step * (up - down);
            AT(residual, i, j) = middle;
            sum += middle;
        }
        const cell average = per_pair * sum;
        for (int j = 0; j < n; j++) AT(residual, i, j) = pair_weight * (AT(residual, i, j) - average);
        if (centre_weight > 0) AT(residual, i, n) = centre_weight * outer * average;
        AT(mean, i, 0) = base + outer * average;
    }
}

INLINE void regress_nodes(view mean, view slope, view residual, view values, int rows, int n,
                          const slr_points *rule) {
    const int count = rule->count, last = count - !rule->centred;
    const double *nodes = rule->nodes, *weights = rule->weights;
    for (int i = 0; i < rows; i++) {
        const cell base = AT(values, i, last);
        cell average = splat(0);
        for (int p = 0; p < count; p++) average += (real)weights[p] * (AT(values, i, p) - base);
        for (int p = 0; p < count; p++) AT(residual, i, p) = (AT(values, i, p) - base) - average;
        for (int j = 0; j < n; j++) {
            cell sum = splat(0);
            for (int p = 0; p < count; p++)
                sum += (real)(weights[p] * nodes[p * n + j]) * AT(residual, i, p);
            AT(slope, i, j) = sum;
        }
        for (int p = 0; p < count; p++) {
            cell rest = AT(residual, i, p);
            for (int j = 0; j < n; j++) rest -= AT(slope, i, j) * (real)nodes[p * n + j];
            AT(residual, i, p) = (real)rule->root_weights[p] * rest;
        }
        AT(mean, i, 0) = base + average;
    }
}

/* Sums run over differences from one of the values, so a large mean costs no accuracy. */
static void regress(const slr_matrix *mean, const slr_matrix *slope, const slr_matrix *residual,
                    const slr_matrix *values, const slr_points *rule) {
    EACH_CELL(lane, mean) {
        view a = look(mean, lane), B = look(slope, lane);
        view E = look(residual, lane), A = look(values, lane);
        if (rule->nodes)
            regress_nodes(a, B, E, A, slope->rows, slope->cols, rule);
        else
            regress_axes(a, B, E, A, slope->rows, slope->cols, rule);
    }
}
