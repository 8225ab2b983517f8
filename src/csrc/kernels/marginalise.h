/* A small state's whole prediction from a regression.
 *
 * These are the rotations of `invert` in Gentleman's form (1973), which needs no root until the end:
 * each column is kept apart from its squared length. So the divider has a third less to do. */
#include "measure.h"

/* A column's entry b and the pivot column's v become  b - to_column v  and  v + to_pivot b. */
typedef struct {
    cell to_pivot[SMALL], to_column[SMALL], per_norm;
} row_turns;

/* Columns of vectors. */
typedef vec square_of[SMALL][SMALL];

INLINE cell cell_of(const vec *column, int i) {
#if SLR_ACROSS || !VECTORS
    return column[i];
#else
    return column[i / WIDTH][i % WIDTH];
#endif
}

/* The rows of vector r from row i on; zeros above. */
INLINE vec from_row(vec x, int r, int i) {
    if (i <= r * VEC_CELLS) return x;
    return vec_select(vec_index() < (real)(i - r * VEC_CELLS), vec_splat(0), x);
}

/* Folds row j of `cross` into its pivot, and fills column j of the factor. */
INLINE void marginalise_row(row_turns *t, view chol, view noise, square_of cross, cell *weights,
                            int j, int n) {
    const cell pivot = AT(noise, j, j);
    cell square = pivot * pivot, per_square = 1 / square;
    UNROLL for (int c = n - 1; c >= 0; c--) {
        const cell entry = cell_of(cross[c], j);
        t->to_pivot[c] = weights[c] * entry, t->to_column[c] = entry * per_square;
        weights[c] *= square;
        square += t->to_pivot[c] * entry;
        weights[c] *= per_square = 1 / square;
    }
    t->per_norm = root(square) * per_square;
    UNROLL for (int r = runs(n) - 1; r >= j / VEC_CELLS; r--) {
        vec along = pivot * RUN(noise, r * VEC_CELLS, j);
        UNROLL for (int c = n - 1; c >= 0; c--) {
            const vec entry = cross[c][r];
            cross[c][r] = entry - t->to_column[c] * along, along += t->to_pivot[c] * entry;
        }
        RUN(chol, r * VEC_CELLS, j) = from_row(along * t->per_norm, r, j);
    }
}

/* Vector r of the rows of [I, 0] takes all the rotations. */
INLINE void reverse_rows(view slope, view rest, const row_turns *turns, const cell *lengths, int r,
                         int n) {
    const int first = r * VEC_CELLS, last = least(first + VEC_CELLS, n) - 1;
    const vec index = SLR_ACROSS ? vec_splat(0) : vec_index();
    vec row[SMALL];
    UNROLL for (int c = 0; c <= last; c++)
        row[c] = vec_select(index == (real)(c - first), vec_splat(1), vec_splat(0));
    UNROLL for (int j = 0; j < n; j++) {
        vec along = turns[j].to_pivot[last] * row[last];
        UNROLL for (int c = last - 1; c >= 0; c--) {
            const vec entry = row[c];
            row[c] = entry - turns[j].to_column[c] * along, along += turns[j].to_pivot[c] * entry;
        }
        RUN(slope, first, j) = along * turns[j].per_norm;
    }
    UNROLL for (int c = 0; c <= last; c++) RUN(rest, first, c) = row[c] * lengths[c];
}

INLINE int marginalise_cell(const slr_belief *next, const slr_reverse *reverse, view value,
                            view given, view noise, real ratio, int n) {
    const view mean = look_sized(&next->mean, n), chol = look_sized(&next->chol, n);
    square_of cross;
    cell weights[SMALL];
    row_turns turns[SMALL];
    UNROLL for (int c = 0; c < n; c++) {
        weights[c] = splat(1);
        UNROLL for (int r = 0; r < runs(n); r++) cross[c][r] = RUN(given, r * VEC_CELLS, c);
    }
    UNROLL for (int j = 0; j < n; j++) marginalise_row(turns + j, chol, noise, cross, weights, j, n);
    if (reverse) {
        const view slope = look_sized(&reverse->slope, n), rest = look_sized(&reverse->noise, n);
        cell lengths[SMALL];
        UNROLL for (int c = 0; c < n; c++) lengths[c] = root(weights[c]);
        UNROLL for (int r = 0; r < runs(n); r++) reverse_rows(slope, rest, turns, lengths, r, n);
    }
    /* No weight is above 1. Within this range, no square or product above has left the type's. */
    cell small = splat(1), large = splat(0), weight = small;
    UNROLL for (int i = 0; i < n; i++) {
        small = smaller(small, AT(noise, i, i)), large += AT(chol, i, i);
        weight *= weights[i];
    }
    for (int i = 0; i < n; i += VEC_CELLS) RUN(mean, i, 0) = RUN(value, i, 0);
    if (any(((small > 1e-60) & (large < 1e60) & (weight > 1e-100)) == 0)) return 0;
    return !unresolved_cell(chol, mean, chol, (view){NULL, 0, 0}, ratio, n, n);
}

static int marginalise(const slr_belief *next, const slr_reverse *reverse, const slr_matrix *value,
                       const slr_matrix *cross, const slr_matrix *noise, double ratio) {
#define MARGINALISE(n)                                                                          \
    marginalise_cell(next, reverse, look_sized(value, n), look_sized(cross, n), look_sized(noise, n), \
                     (real)ratio, n)
    if (one_cell(value)) RETURN_IF_SMALL(value->rows, MARGINALISE)
#undef MARGINALISE
    return 0;
}
