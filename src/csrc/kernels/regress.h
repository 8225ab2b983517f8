/* Sigma points, and the sums of Corollary 1 over a function's values at them. */
#ifndef SLR_REGRESS_H
#define SLR_REGRESS_H

#include "measure.h"

#if !SLR_ACROSS && VECTORS
/* The points of `count` axes from axis j on, in component i; then the centre. */
INLINE vec pairs_from(cell centre, vec radii, view chol, int i, int j, int count) {
    if (j > i || !count) return vec_splat(centre);
    vec steps = vec_splat(0);
    for (int e = 0; e < WIDTH / 2; e++) {
        const real entry = e < count ? AT(chol, i, j + e) : 0;
        steps = vec_select(vec_index() >= (real)(2 * e), vec_splat(entry), steps);
    }
    return centre + radii * steps;
}
#endif

INLINE void spread_axes(view points, view mean, view chol, int n, int axes, const slr_points *rule) {
    const real radius = (real)rule->radius;
    const int centred = rule->centred, padded = rule->padded;
    (void)padded;
    for (int i = 0; i < n; i++) {
        const cell centre = AT(mean, i, 0);
        int p = 0;
#if !SLR_ACROSS && VECTORS
        const vec radii = vec_interleave(vec_splat(radius), vec_splat(-radius), 0);
        for (int j = 0; j + WIDTH / 2 <= axes; j += WIDTH / 2, p += WIDTH)
            RUN(points, i, p) = pairs_from(centre, radii, chol, i, j, WIDTH / 2);
        if (padded) {
            if (p < 2 * axes || centred)
                RUN(points, i, p) = pairs_from(centre, radii, chol, i, p / 2, axes - p / 2);
            continue;
        }
#endif
        const int moved = SLR_ACROSS ? least(i + 1, axes) : axes;
        for (int j = p / 2; j < moved; j++) {
            const cell step = radius * AT(chol, i, j);
            AT(points, i, 2 * j) = centre + step;
            AT(points, i, 2 * j + 1) = centre - step;
        }
        for (int q = 2 * moved; q < 2 * axes; q++) AT(points, i, q) = centre;
        if (centred) AT(points, i, 2 * axes) = centre;
    }
}

INLINE void spread_nodes(view points, view mean, view chol, int n, const slr_points *rule) {
    const int count = rule->count;
    const double *nodes = rule->nodes;
    for (int i = 0; i < n && !slr_interrupted_after((double)count * n); i++) {
        const cell centre = AT(mean, i, 0);
        for (int p = 0; p < count; p++) {
            cell step = splat(0);
            for (int j = 0; j <= i; j++) step += AT(chol, i, j) * (real)nodes[p * n + j];
            AT(points, i, p) = centre + step;
        }
        if (rule->centred) AT(points, i, count) = centre;
    }
}

APART void spread_any(const slr_matrix *points, const slr_matrix *mean, const slr_matrix *chol,
                      const slr_points *rule, int n, int axes) {
    EACH_CELL(lane, points) {
        const view x = look_along(points, lane), m = look(mean, lane), L = look(chol, lane);
        if (axes)
            spread_axes(x, m, L, n, axes, rule);
        else
            spread_nodes(x, m, L, n, rule);
    }
}

static void spread(const slr_matrix *points, const slr_matrix *mean, const slr_matrix *chol,
                   const slr_points *rule) {
    const int n = mean->rows, axes = rule->nodes ? 0 : rule->count / 2;
#define ALL(n) spread_axes(look_by_rows(points), look_tight(mean), look_sized(chol, n), n, n, rule)
#define PLANE(n) spread_axes(look_by_rows(points), look_tight(mean), look_sized(chol, n), n, 2, rule)
#define SOME(axes) spread_axes(look_by_rows(points), look_tight(mean), look_tight(chol), n, axes, rule)
    if (one_cell(points) && tight(mean) && tight(chol)) {
        if (axes == n) IF_SMALL(n, ALL)
        if (axes == 2) IF_SMALL(n, PLANE)
        IF_SMALL(axes, SOME)
    }
#undef ALL
#undef PLANE
#undef SOME
    spread_any(points, mean, chol, rule, n, axes);
}

/* A term within the rounding of the values says nothing of the function. Kept, it would
 * blunt a sharp sensor and fill in a singular noise. */
INLINE cell significant(cell term, cell peak) {
    return choose(magnitude(term) <= 4 * REAL_EPSILON * peak, splat(0), term);
}

/* The two residuals of a +- pair are equal, so n columns do for 2n. The centre has a column
 * of its own, which keeps the unscented rule's negative weight from needing a downdate. */
INLINE int regress_axes(view mean, view slope, view residual, view values, int rows, int n,
                        const slr_points *rule, int small) {
    const int last = 2 * n - !rule->centred;
    const real per_step = (real)(0.5 / rule->radius), per_pair = (real)1 / (real)n;
    const real half_outer = (real)(0.5 * rule->outer);
    const real pair_weight = real_sqrt((real)0.5 * half_outer * per_pair);
    const real centre_weight = rule->gamma > 0 ? (real)sqrt(rule->gamma) : 0;
    cell zero = splat(0);
    for (int i = 0; i < rows; i++) {
        const cell base = AT(values, i, last);
        cell sum = splat(0), widest = splat(0), few[SMALL]; /* these can stay in registers */
        const view pairs = small ? (view){(real *)few, 0, CELL_LANES} : residual;
        for (int j = 0; j < n; j++) {
            cell up = AT(values, i, 2 * j), down = AT(values, i, 2 * j + 1);
            cell pair = (up - base) + (down - base);
            AT(slope, i, j) = per_step * (up - down);
            AT(pairs, i, j) = pair;
            sum += pair, widest = larger(widest, magnitude(up - down));
        }
        const cell average = per_pair * sum, peak = magnitude(base) + (real)0.5 * widest;
        for (int j = 0; j < n; j++)
            AT(residual, i, j) = pair_weight * significant(AT(pairs, i, j) - average, peak);
        if (centre_weight > 0)
            AT(residual, i, n) = centre_weight * half_outer * significant(average, peak);
        zero += 0 * (AT(mean, i, 0) = base + half_outer * average);
    }
    return !any(zero != 0);
}

/* Entry j of  x W Z'  for row i of x. A rule may have a million points, so this is in float64. */
INLINE cell moment(view x, int i, cell base, int j, int n, const slr_points *rule) {
    wide sum = widened(splat(0));
    for (int p = 0; p < rule->count; p++)
        sum += rule->weights[p] * rule->nodes[p * n + j] * widened(AT(x, i, p) - base);
    return narrowed(sum);
}

INLINE void regress_nodes(view mean, view slope, view residual, view values, int rows, int n,
                          const slr_points *rule) {
    const int count = rule->count, last = count - !rule->centred;
    const double *nodes = rule->nodes, *weights = rule->weights;
    for (int i = 0; i < rows && !slr_interrupted_after((double)count * n); i++) {
        const wide base = widened(AT(values, i, last));
        wide sum = base;
        cell peak = splat(0), widest = splat(0);
        for (int p = 0; p < count; p++) {
            sum += weights[p] * (widened(AT(values, i, p)) - base);
            peak = larger(peak, magnitude(AT(values, i, p)));
        }
        for (int p = 0; p < count; p++) {
            AT(residual, i, p) = narrowed(widened(AT(values, i, p)) - sum);
            widest = larger(widest, magnitude(AT(residual, i, p)));
        }
        for (int j = 0; j < n; j++)
            AT(slope, i, j) =
                significant(moment(residual, i, splat(0), j, n, rule), (real)0.25 * widest);
        for (int p = 0; p < count; p++) {
            cell rest = AT(residual, i, p);
            for (int j = 0; j < n; j++) rest -= AT(slope, i, j) * (real)nodes[p * n + j];
            AT(residual, i, p) = (real)rule->root_weights[p] * significant(rest, peak);
        }
        AT(mean, i, 0) = narrowed(sum);
    }
}

APART int regress_any(const slr_matrix *mean, const slr_matrix *slope, const slr_matrix *residual,
                      const slr_matrix *values, const slr_points *rule) {
    EACH_CELL(lane, mean) {
        view a = look_standard(mean, lane), B = look_standard(slope, lane);
        view E = look(residual, lane), A = look_along(values, lane);
        if (rule->nodes)
            regress_nodes(a, B, E, A, slope->rows, slope->cols, rule);
        else
            regress_axes(a, B, E, A, slope->rows, slope->cols, rule, 0);
    }
    return finite_entries(mean);
}

/* Sums run over differences from one of the values, so a large mean costs no accuracy. */
static int regress(const slr_matrix *mean, const slr_matrix *slope, const slr_matrix *residual,
                   const slr_matrix *values, const slr_points *rule) {
#define AXES(n)                                                                  \
    regress_axes(look_tight(mean), look_tight(slope), look_tight(residual),      \
                 look_by_rows(values), slope->rows, n, rule, 1)
    if (!rule->nodes && one_cell(mean)) RETURN_IF_SMALL(slope->cols, AXES)
#undef AXES
    return regress_any(mean, slope, residual, values, rule);
}

/* Row i of the factor that the points really have, less what `chol` meant, goes to `error`. */
INLINE void unround_cell(view slope, view points, view chol, cell *error, int n, int dimension,
                         const slr_points *rule, int nodes) {
    const real per_step = nodes ? 0 : (real)(0.5 / rule->radius);
    for (int i = 0; i < n; i++) {
        cell apart = splat(0), size = splat(0);
        if (nodes && slr_interrupted_after((double)rule->count * n)) return;
        for (int j = 0; j <= i; j++) {
            cell used;
            if (nodes)
                used = moment(points, i, AT(points, i, 0), j, dimension, rule);
            else
                used = per_step * (AT(points, i, 2 * j) - AT(points, i, 2 * j + 1));
            apart += magnitude(AT(slope, i, j) - used), size += magnitude(used);
            error[j] = used - AT(chol, i, j);
        }
        const mask follows = apart + apart < size;
        for (int j = 0; j <= i; j++) AT(slope, i, j) -= choose(follows, error[j], splat(0));
    }
}

APART void unround_any(const slr_matrix *slope, const slr_matrix *points, const slr_matrix *chol,
                       const slr_points *rule, void *scratch) {
    EACH_CELL(lane, slope)
        unround_cell(look(slope, lane), look(points, lane), look(chol, lane), scratch,
                     least(slope->rows, slope->cols), slope->cols, rule, rule->nodes != NULL);
}

static void unround(const slr_matrix *slope, const slr_matrix *points, const slr_matrix *chol,
                    const slr_points *rule, void *scratch) {
    cell few[SMALL]; /* these can stay in registers */
#define AXES(n) \
    unround_cell(look_sized(slope, n), look_by_rows(points), look_sized(chol, n), few, n, n, rule, 0)
    /* float64 seldom asks. */
    if (SLR_SINGLE && !rule->nodes && one_cell(slope) && tight(chol) && slope->rows == slope->cols)
        IF_SMALL(slope->cols, AXES)
#undef AXES
    unround_any(slope, points, chol, rule, scratch);
}

#endif
