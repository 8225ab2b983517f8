/* A small sensor's whole regression, with its residuals kept in registers. */
#include "absorb.h"
#include "regress.h"

INLINE int fit_cell(view mean, view slope, view chol, view values, int rows, int axes, int cols,
                    const slr_points *rule) {
    cell entries[FEW * (FEW + 1)], dots[FEW], finite = splat(0);
    vec folded[FEW * (FEW + 1)];
    const view residual = {(real *)entries, (FEW + 1) * CELL_LANES, CELL_LANES};
    const folding f = {chol, folded, dots, rows, runs(axes + 1)};
    for (int i = 0; i < rows; i++) AT(residual, i, axes) = splat(0); /* unless the centre weighs */
    regress_axes(mean, slope, residual, values, rows, axes, rule, 1);
    for (int i = 0; i < rows; i++) finite += 0 * AT(mean, i, 0);
    if (any(take_rows(f, residual, NULL, 0, axes + 1, rows) | (finite != 0)))
        return 0;
    fold(f, 1);
    for (int j = axes; j < cols; j++)
        for (int i = 0; i < rows; i += VEC_CELLS) RUN(slope, i, j) = vec_splat(0);
    return 1;
}

static int fit(const slr_matrix *mean, const slr_matrix *slope, const slr_matrix *chol,
               const slr_matrix *values, const slr_points *rule) {
    const int axes = rule->nodes || !one_cell(mean) ? 0 : rule->count / 2;
#define FIT(rows_, axes_)                                                                       \
    if (SLR_UNROLLED && chol->rows == rows_ && axes == axes_)                                   \
        return fit_cell(look_tight(mean), look_sized(slope, rows_), look_sized(chol, rows_),    \
                        look_by_rows(values), rows_, axes_, slope->cols, rule);
#define FIT_ON(axes) FIT(1, axes) FIT(2, axes) FIT(3, axes)
    FIT_ON(1) FIT_ON(2) FIT_ON(3)
#undef FIT
#undef FIT_ON
    return 0;
}
