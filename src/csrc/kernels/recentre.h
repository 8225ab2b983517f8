/* Applying a regression about one Gaussian to another. */
#include "algebra.h"
#include "measure.h"

INLINE int compare_small(view shift, const slr_belief *state, const slr_belief *about, real ratio,
                         int n) {
    const view mean = look_sized(&state->mean, n), centre = look(&about->mean, 0);
    const int thin = thin_small(look(&about->chol, 0), look_sized(&state->chol, n), centre, ratio, n);
    for (int i = 0; i < n; i++) AT(shift, i, 0) = AT(mean, i, 0) - AT(centre, i, 0);
    return thin;
}

static int compare(const slr_matrix *shift, const slr_belief *state, const slr_belief *about,
                   double ratio) {
#define COMPARE(n) compare_small(look_sized(shift, n), state, about, (real)ratio, n)
    if (one_cell(shift)) RETURN_IF_SMALL(shift->rows, COMPARE)
#undef COMPARE
    subtract(shift, &state->mean, &about->mean);
    return thin(&about->chol, &state->chol, &about->mean, ratio);
}

INLINE int recentre_small(const slr_fit *out, const slr_matrix *cross, const slr_fit *fit, int first,
                          const slr_matrix *shift, const slr_matrix *chol, int rows, int n) {
    const view value = look(fit->value, first), slope = look(fit->slope, first);
    const view noise = look(fit->noise, first), step = look_sized(shift, n), L = look_sized(chol, n);
    const view to_value = look_sized(out->value, rows);
    const view to_noise = look_sized(out->noise, rows), to_cross = look_sized(cross, rows);
    for (int i = 0; i < rows; i++) {
        cell row[SMALL], sum = splat(-0.0f);
        UNROLL for (int k = 0; k < n; k++) row[k] = AT(slope, i, k), sum += row[k] * AT(step, k, 0);
        AT(to_value, i, 0) = sum + AT(value, i, 0);
        UNROLL for (int j = 0; j < n; j++) {
            sum = splat(-0.0f);
            UNROLL for (int k = j; k < n; k++) sum += row[k] * AT(L, k, j);
            AT(to_cross, i, j) = sum;
        }
    }
    if (fit == out) return 1;
    for (int j = 0; j < rows; j++)
        for (int i = j; i < rows; i++) AT(to_noise, i, j) = AT(noise, i, j);
    return 1;
}

static int recentre(const slr_fit *out, const slr_matrix *cross, const slr_fit *fit, int first,
                    const slr_matrix *shift, const slr_matrix *chol) {
    const int rows = cross->rows;
#define RECENTRE(n, rows) recentre_small(out, cross, fit, first, shift, chol, rows, n)
#define SQUARE(n) RECENTRE(n, n)
#define OBLONG(n) RECENTRE(n, rows)
    if (one_cell(cross)) {
        if (rows == cross->cols) RETURN_IF_SMALL(rows, SQUARE)
        RETURN_IF_SMALL(cross->cols, OBLONG)
    }
#undef RECENTRE
#undef SQUARE
#undef OBLONG
    return 0;
}
