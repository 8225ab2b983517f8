/* Sizes of rows, and the quick tests that send a step to a careful path. */
#ifndef SLR_MEASURE_H
#define SLR_MEASURE_H

#include "view.h"

INLINE cell row_peak(view chol, int i) {
    cell peak = AT(chol, i, i);
    for (int j = 0; j < i; j++) peak = larger(peak, magnitude(AT(chol, i, j)));
    return peak;
}

static void deviations(const slr_matrix *out, const slr_matrix *chol) {
    const int n = chol->rows;
    EACH_CELL(lane, chol) {
        view std = look(out, lane), L = look(chol, lane);
        for (int i = 0; i < n; i++) {
            const cell unit = larger(row_peak(L, i), splat(BY_PRECISION(FLT_MIN, DBL_MIN)));
            const cell per_unit = 1 / unit;
            cell square = splat(0);
            for (int j = 0; j <= i; j++) square += (AT(L, i, j) * per_unit) * (AT(L, i, j) * per_unit);
            AT(std, i, 0) = unit * root(square);
        }
    }
}

static int finite_entries(const slr_matrix *m) {
    const int rows = m->rows, cols = m->cols;
    cell zero = splat(0);
    if (cols == 1 && one_cell(m)) {
        for (int i = 0; i < rows; i++) zero += AT(look(m, 0), i, 0) * 0;
        return !any(zero != 0);
    }
    EACH_CELL(lane, m) {
        view x = look(m, lane);
        for (int j = 0; j < cols; j++)
            for (int i = 0; i < rows; i++) zero += AT(x, i, j) * 0;
    }
    return !any(zero != 0);
}

static int scattered(const slr_matrix *m, double limit) {
    const int rows = m->rows, last = m->cols - 1;
    mask found = splat(0) != 0;
    EACH_CELL(lane, m) {
        view x = look(m, lane);
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < last; j++) found |= magnitude(AT(x, i, j) - AT(x, i, last)) > (real)limit;
    }
    return any(found);
}

/* A vector of rows at a time. */
INLINE int thin_small(view chol, view beside, view mean, real ratio, int n) {
    const view pivots = {chol.data, chol.row_step + chol.col_step, 0};
    vec_mask found = vec_splat(0) != 0;
    UNROLL for (int i = 0; i < n; i += VEC_CELLS) {
        vec scale = vec_abs(RUN(beside, i, 0));
        UNROLL for (int j = 1; j < least(n, i + VEC_CELLS); j++)
            scale = vec_max(scale, vec_abs(RUN(beside, i, j)));
        if (mean.data) scale += vec_abs(gather(mean, i, 0, n));
        found |= (gather(pivots, i, 0, n) <= ratio * scale) &
                 (vec_index() < (real)(SLR_ACROSS ? WIDTH : n - i));
    }
    return vec_any(found);
}

static int thin(const slr_matrix *chol, const slr_matrix *beside, const slr_matrix *mean,
                double ratio) {
    const view none = {NULL, 0, 0};
    mask found = splat(0) != 0;
#define SQUARE(n) \
    thin_small(look(chol, 0), look_sized(beside, n), mean ? look(mean, 0) : none, (real)ratio, n)
    if (one_cell(chol) && tight(beside)) RETURN_IF_SMALL(chol->rows, SQUARE)
#undef SQUARE
    EACH_CELL(lane, chol)
        for (int i = 0; i < chol->rows; i++) {
            cell scale = row_peak(look(beside, lane), i);
            if (mean) scale += magnitude(AT(look(mean, lane), i, 0));
            found |= AT(look(chol, lane), i, i) <= (real)ratio * scale;
        }
    return any(found);
}

INLINE int unresolved_cell(view chol, view mean, view beside, view pivots, real ratio, int rows,
                           int cols) {
    vec_mask unclear = vec_splat(0) != 0;
    for (int first = 0; first < rows; first += VEC_CELLS) {
        const vec index = SLR_ACROSS ? vec_splat(0) : vec_index();
        vec spread = vec_splat(0), pivot = RUN(chol, first, first);
        for (int j = 0; j < cols; j++) spread += vec_abs(RUN(beside, first, j));
        for (int k = 1; k < least(rows - first, VEC_CELLS); k++)
            pivot = vec_select(index == (real)k, RUN(chol, first, first + k), pivot);
        const vec floor = ratio * (spread + vec_abs(RUN(mean, first, 0)));
        const vec_mask clear = ((pivot > floor) & (pivot <= REAL_MAX)) |
                               (pivot + spread + 0 * floor == 0);
        unclear |= (clear == 0) & (index < (real)(rows - first));
        if (pivots.data) RUN(pivots, first, 0) = pivot;
    }
    return vec_any(unclear);
}

INLINE void find_unresolved(int *found, const slr_matrix *chol, const slr_matrix *mean,
                            const slr_matrix *beside, real ratio, const slr_matrix *pivots) {
    const int rows = chol->rows, cols = beside->cols;
    const view kept = {pivots ? pivots->data : NULL, CELL_LANES, 0};
#define FIND(rows, cols)                                                                       \
    *found = unresolved_cell(look_sized(chol, rows), look_tight(mean), look_sized(beside, rows), \
                             kept, ratio, rows, cols)
#define SQUARE(n) FIND(n, n)
#define OBLONG(rows) FIND(rows, cols)
    if (one_cell(chol)) {
        if (rows == cols) IF_SMALL(rows, SQUARE)
        IF_SMALL(rows, OBLONG)
    }
#undef FIND
#undef SQUARE
#undef OBLONG
    EACH_CELL(lane, chol)
        *found |= unresolved_cell(look(chol, lane), look(mean, lane), look(beside, lane),
                                  pivots ? look(pivots, lane) : kept, ratio, rows, cols);
}

static int unresolved(const slr_matrix *chol, const slr_matrix *mean, const slr_matrix *beside,
                      double ratio, const slr_matrix *pivots) {
    int found = 0;
    find_unresolved(&found, chol, mean, beside, (real)ratio, pivots);
    return found;
}

#endif
