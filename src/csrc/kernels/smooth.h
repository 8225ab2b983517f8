/* A small state's whole step back, straight from the packed records. */
#include "project.h"

/* Entry (i, j) of a packed lower triangle. */
INLINE cell packed(const cell *lower, int n, int i, int j) {
    return lower[j * (2 * n - 1 - j) / 2 + i];
}

/* marginal <- (m + L a, L U), and whether that is ordinary. */
INLINE int smooth_here(view mean, view marginal, view a, view U, const cell *chol, const cell *means,
                       int with_factors, real ratio, int n) {
    mask ordinary = splat(0) == 0;
    UNROLL for (int i = 0; i < n; i++) {
        cell step = splat(-0.0f);
        UNROLL for (int k = 0; k <= i; k++) step += packed(chol, n, i, k) * AT(a, k, 0);
        AT(mean, i, 0) = step + means[i];
    }
    if (!with_factors) return 1;
    UNROLL for (int j = 0; j < n; j++) {
        cell column[SMALL];
        UNROLL for (int i = j; i < n; i++) {
            cell sum = splat(-0.0f);
            column[i] = AT(U, i, j);
            UNROLL for (int k = j; k <= i; k++) sum += packed(chol, n, i, k) * column[k];
            AT(marginal, i, j) = sum;
        }
    }
    if (ratio == 0) return 1;
    UNROLL for (int i = 0; i < n; i++) {
        cell spread = splat(0);
        UNROLL for (int k = 0; k <= i; k++) spread += magnitude(packed(chol, n, i, k));
        ordinary &= (AT(marginal, i, i) > ratio * (spread + magnitude(AT(mean, i, 0)))) | (spread == 0);
    }
    return !any(ordinary == 0);
}

/* a <- offset + G a. */
INLINE void step_mean_back(view a, const cell *slope, const cell *offset, int n) {
    cell here[SMALL];
    UNROLL for (int k = 0; k < n; k++) here[k] = AT(a, k, 0);
    UNROLL for (int i = 0; i < n; i++) {
        cell step = splat(-0.0f);
        UNROLL for (int k = 0; k < n; k++) step += slope[k * n + i] * here[k];
        AT(a, i, 0) = step + offset[i];
    }
}

/* Whether each pivot keeps most of its digits. No row of a whitened factor is longer than 1. */
INLINE int is_thick(view U, int n) {
    cell pivot = AT(U, 0, 0);
    UNROLL for (int i = 1; i < n; i++) pivot = smaller(pivot, AT(U, i, i));
    return !any((pivot > (real)1e-4) == 0);
}

/* U <- the factor of [N, G U]. */
INLINE void step_factor_back(const slr_matrix *factor, const cell *slope, const cell *packed_noise,
                             vec *scratch, int n) {
    const view U = look_sized(factor, n);
    cell product[SMALL * SMALL], noise[SMALL * SMALL];
    const view columns = {(real *)product, CELL_LANES, n * CELL_LANES};
    UNROLL for (int j = 0; j < n; j++) {
        UNROLL for (int i = j; i < n; i++) noise[j * n + i] = packed(packed_noise, n, i, j);
        UNROLL for (int i = 0; i < n; i++) {
            cell sum = splat(-0.0f);
            UNROLL for (int k = n - 1; k >= j; k--) sum += slope[k * n + i] * AT(U, k, j);
            product[j * n + i] = sum;
        }
    }
    if (!SLR_SINGLE) {
        vec rows[SMALL][LONGEST];
        UNROLL for (int i = 0; i < n; i++)
            UNROLL for (int k = 0; k < runs(n); k++)
                rows[i][k] = take_run(columns, i, k, least(VEC_CELLS, n - k * VEC_CELLS), NULL);
        project(U, rows, 1, (view){(real *)noise, CELL_LANES, n * CELL_LANES}, n, runs(n));
        if (is_thick(U, n)) return;
    }
    UNROLL for (int j = 0; j < n; j++)
        UNROLL for (int i = j; i < n; i++) AT(U, i, j) = packed(packed_noise, n, i, j);
    const slr_matrix all = {product, n, n, CELL_LANES, SLR_SINGLE, columns.row_step, columns.col_step};
    if (SLR_SINGLE)
        absorb_cell(U, columns, NULL, scratch, n, n, 1);
    else
        absorb(factor, &all, NULL, scratch);
}

INLINE int smooth_cell(const slr_backward *step, int with_factors, real ratio, void *scratch, int n) {
    const cell *chol = (const cell *)step->factors, *slope = chol + n * (n + 1) / 2;
    const cell *means = (const cell *)step->means;
    const view a = look_tight(&step->whitened->mean), U = look_sized(&step->whitened->chol, n);
    if (!smooth_here(look_tight(&step->marginal->mean), look_sized(&step->marginal->chol, n), a, U,
                     chol, means, with_factors, ratio, n))
        return 0;
    step_mean_back(a, slope, means + n, n);
    if (with_factors) step_factor_back(&step->whitened->chol, slope, slope + n * n, scratch, n);
    return 1;
}

static int smooth(const slr_backward *step, int with_factors, double ratio, void *scratch) {
#define SMOOTH(n) smooth_cell(step, with_factors, (real)ratio, scratch, n)
    if (one_cell(&step->marginal->mean)) RETURN_IF_SMALL(step->marginal->mean.rows, SMOOTH)
#undef SMOOTH
    return 0;
}
