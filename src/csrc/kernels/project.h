/* A small QR by modified Gram-Schmidt, for whole steps in float64.
 *
 * Its factor is that of reflections on the rows with zeros before them (Bjorck and Paige, 1992).
 * No row waits for a root, so it takes two thirds of the time. But it blurs every pivot by its
 * row's rounding, so the caller must test the result.
 */
#ifndef SLR_PROJECT_H
#define SLR_PROJECT_H

#include "absorb.h"

#define LONGEST (3 * SMALL + 1) /* vectors in a row */

INLINE cell product_of(const vec *a, const vec *b, real weight, int length, int used) {
    vec sum[3] = {vec_splat(-0.0f), vec_splat(-0.0f), vec_splat(-0.0f)};
    UNROLL_LONG for (int k = 0; k < used; k++) sum[k < length ? k % 2 : 2] += a[k] * b[k];
    return total(weight * (sum[0] + sum[1]) + sum[2]);
}

/* chol <- the factor of [sqrt(weight) rows, lower]. A row has `length` vectors, and room for more. */
INLINE void project(view chol, vec rows[][LONGEST], real weight, view lower, int n, int length) {
    UNROLL for (int i = 0; i < n; i++)
        UNROLL for (int k = 0; k < runs(i + 1); k++)
            rows[i][length + k] = take_run(lower, i, k, least(VEC_CELLS, i + 1 - k * VEC_CELLS), NULL);
    UNROLL for (int j = 0; j < n; j++) {
        const int used = length + runs(j + 1);
        const cell square = product_of(rows[j], rows[j], weight, length, used);
        const cell per_square = 1 / square;
        cell shares[SMALL];
        UNROLL for (int i = j + 1; i < n; i++) {
            shares[i] = product_of(rows[i], rows[j], weight, length, used) * per_square;
            UNROLL_LONG for (int k = 0; k < used; k++) rows[i][k] -= shares[i] * rows[j][k];
        }
        const cell norm = AT(chol, j, j) = root(square);
        UNROLL for (int i = j + 1; i < n; i++) AT(chol, i, j) = shares[i] * norm;
    }
}

#endif
