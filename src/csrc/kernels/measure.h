/* Sizes of rows, and the quick tests that send a step to a careful path. */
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

INLINE mask thin_cell(view chol, view beside, view mean, real ratio, int n) {
    mask found = splat(0) != 0;
    for (int i = 0; i < n; i++) {
        cell scale = row_peak(beside, i);
        if (mean.data) scale += magnitude(AT(mean, i, 0));
        found |= AT(chol, i, i) <= ratio * scale;
    }
    return found;
}

INLINE void find_thin(int *found, const slr_matrix *chol, const slr_matrix *beside,
                      const slr_matrix *mean, real ratio) {
#define THIN(lane, beside, n)                                                               \
    *found |= any(thin_cell(look(chol, lane), beside,                                       \
                            mean ? look(mean, lane) : (view){NULL, 0, 0}, ratio, n))
#define SQUARE(n) THIN(0, look_sized(beside, n), n)
    if (one_cell(chol) && tight(beside)) IF_SMALL(chol->rows, SQUARE)
    EACH_CELL(lane, chol) THIN(lane, look(beside, lane), chol->rows);
#undef THIN
#undef SQUARE
}

static int thin(const slr_matrix *chol, const slr_matrix *beside, const slr_matrix *mean,
                double ratio) {
    int found = 0;
    find_thin(&found, chol, beside, mean, (real)ratio);
    return found;
}

static int unresolved(const slr_matrix *chol, const slr_matrix *mean, double ratio) {
    const int n = chol->rows;
    mask found = splat(0) != 0;
    EACH_CELL(lane, chol) {
        view L = look(chol, lane), m = look(mean, lane);
        for (int i = 0; i < n; i++) {
            const cell resolution = (real)ratio * magnitude(AT(m, i, 0));
            if (!any(AT(L, i, i) < resolution)) continue;
            const cell peak = row_peak(L, i);
            found |= (peak > 0) & (peak < resolution);
        }
    }
    return any(found);
}
