/* The QR of Lemma 1, by Givens rotations.
 *
 * Row j's slope is rotated into its pivot from the last column to the first, which keeps both
 * triangles triangular. Unlike a reflection, a rotation keeps small entries accurate beside
 * large ones, as a vague prior or a sharp sensor needs. */
#ifndef SLR_INVERT_H
#define SLR_INVERT_H

#include "view.h"

typedef struct {
    cell cos, sin;
} rotation;

/* The root of a positive, normal x, and nearly its inverse. */
INLINE cell root_and_inverse(cell x, cell *inverse) {
#if SLR_ACROSS && defined(X86) && SLR_BYTES == 64
    /* The divider takes 512 bits slowly, so refine a 14-bit guess by a series in its error. */
    const cell guess = X86(rsqrt14)(x), e = X86(fnmadd)(x * guess, guess, splat(1));
    *inverse = guess + guess * e * (BY_PRECISION(0.5f, 0.5 + e * (0.375 + 0.3125 * e)));
    const cell rough = x * *inverse;
    return rough + X86(fnmadd)(rough, rough, x) * ((real)0.5 * *inverse);
#else
    const cell result = root(x);
    *inverse = 1 / result;
    return result;
#endif
}

/* (a, b) / norm. */
INLINE rotation rotation_of(cell a, cell b, cell norm, cell inverse) {
#if VECTORS && !SLR_ACROSS
    /* The divider sets the pace, and takes a short vector as quickly as one number. */
    typedef real few __attribute__((vector_size(16)));
    const few both = (few){a, b} / norm;
    (void)inverse;
    return (rotation){both[0], both[1]};
#else
    /* A product with the inverse alone can fall short of 1, and so shrink at every step a spread
     * that nothing measures. */
    const cell cos = a * inverse, sin = b * inverse;
    if (!VECTORS) return (rotation){a / norm, b / norm};
    return (rotation){cos + (a - cos * norm) * inverse, sin + (b - sin * norm) * inverse};
#endif
}

#if !SLR_ACROSS && WIDTH >= 4
typedef real four __attribute__((vector_size(4 * sizeof(real))));

INLINE four four_roots(four x) {
#ifdef X86
    return BY_PRECISION(_mm_sqrt_ps, _mm256_sqrt_pd)(x);
#else
    for (int k = 0; k < 4; k++) x[k] = real_sqrt(x[k]);
    return x;
#endif
}
#endif

/* Any range, and zeros, at the price of a chain of divisions. */
APART cell plan_scaled(rotation *turns, cell norm, view slope, int j, int n) {
    for (int c = n - 1; c >= 0; c--) {
        const cell entry = AT(slope, j, c), peak = larger(norm, magnitude(entry));
        const mask empty = peak == 0;
        const cell unit = choose(empty, splat(1), peak);
        const cell a = choose(empty, splat(1), norm / unit), b = entry / unit;
        const cell length = root(a * a + b * b);
        turns[c] = (rotation){a / length, b / length};
        norm = peak * length;
    }
    return norm;
}

/* A component with no noise starts from a pivot of zero, and is mostly of an ordinary size. */
APART cell plan_from_zero(rotation *turns, cell pivot, view slope, int j, int n) {
    cell square = pivot * pivot, norm = pivot, inverse;
    mask tiny = (square < SQUARE_MIN) & (pivot != 0);
    for (int c = n - 1; c >= 0; c--) {
        const cell entry = AT(slope, j, c);
        square += entry * entry;
        const mask empty = square < SQUARE_MIN;
        if (!any(entry != 0)) {
            turns[c] = (rotation){splat(1), splat(0)};
            continue;
        }
        const cell next = root_and_inverse(choose(empty, splat(1), square), &inverse);
        turns[c] = rotation_of(choose(empty, splat(1), norm), entry, next, inverse);
        norm = choose(empty, splat(0), next);
        tiny |= empty & (entry != 0);
    }
    return any(tiny | (square > SQUARE_MAX)) ? plan_scaled(turns, pivot, slope, j, n) : norm;
}

/* The rotations that fold row j into its pivot. Returns the new pivot. */
INLINE cell plan(rotation *turns, cell pivot, view slope, int j, int n, int used, int small) {
    cell square = pivot * pivot, norm = pivot;
    (void)small;
    if (any(square < SQUARE_MIN)) return plan_from_zero(turns, pivot, slope, j, used);
#if !SLR_ACROSS && WIDTH >= 4
    /* Four rotations share one root and two divisions, where waiting for all costs less. */
    for (; !small && n >= 4; n -= 4) {
        real x[4], sum[4];
        for (int e = 3; e >= 0; e--) x[e] = AT(slope, j, n - 4 + e), sum[e] = square += x[e] * x[e];
        const four norms = four_roots((four){sum[0], sum[1], sum[2], sum[3]});
        const four sines = (four){x[0], x[1], x[2], x[3]} / norms;
        const four cosines = (four){norms[1], norms[2], norms[3], norm} / norms;
        for (int e = 0; e < 4; e++) turns[n - 4 + e] = (rotation){cosines[e], sines[e]};
        norm = norms[0];
    }
#endif
    for (int c = n - 1; c >= 0; c--) {
        if (c >= used) continue;
        const cell entry = AT(slope, j, c);
        square += entry * entry;
        cell inverse;
        const cell next = root_and_inverse(square, &inverse);
        turns[c] = rotation_of(norm, entry, next, inverse);
        norm = next;
    }
    return any(square > SQUARE_MAX) ? plan_scaled(turns, pivot, slope, j, used) : norm;
}

/* Rotates column c of `block` into `column`, in `count` vectors from row i. */
INLINE void turn(vec *column, view block, int i, int c, rotation by, int count) {
    for (int r = 0; r < count; r++) {
        const vec entry = RUN(block, i + r * VEC_CELLS, c);
        RUN(block, i + r * VEC_CELLS, c) = by.cos * entry - by.sin * column[r];
        column[r] = by.cos * column[r] + by.sin * entry;
    }
}

/* The same for its first `cols` columns. */
INLINE void rotate(vec *column, view block, int i, int cols, int used, const rotation *turns,
                   int count) {
    for (int c = cols - 1; c >= 0; c--)
        if (c < used) turn(column, block, i, c, turns[c], count);
}

INLINE void rotate_marginal(view chol, view slope, int i, int j, int n, int used,
                            const rotation *turns, int count) {
    vec column[4];
    for (int r = 0; r < count; r++) column[r] = RUN(chol, i + r * VEC_CELLS, j);
    rotate(column, slope, i, n, used, turns, count);
#if !SLR_ACROSS
    /* Finished rows that share the first vector hold only rounding. */
    column[0] = vec_select(vec_index() < (real)(j - i), vec_splat(0), column[0]);
#endif
    for (int r = 0; r < count; r++) RUN(chol, i + r * VEC_CELLS, j) = column[r];
}

/* Rows under the marginal's, which take the same rotations:  [block, 0] becomes [gain, block']. */
typedef struct {
    view gain, block;
} follower;

INLINE void rotate_follower(follower f, int i, int j, int cols, const rotation *turns, int count) {
    vec column[4];
    for (int r = 0; r < count; r++) column[r] = vec_splat(0);
    rotate(column, f.block, i, cols, cols, turns, count);
    for (int r = 0; r < count; r++) RUN(f.gain, i + r * VEC_CELLS, j) = column[r];
}

INLINE void set_identity(view m, int n) {
    for (int j = 0; j < n; j++)
        for (int i = 0; i < n; i += VEC_CELLS) {
            const vec row = SLR_ACROSS ? vec_splat(0) : vec_index();
            RUN(m, i, j) = vec_select(row == (real)(j - i), vec_splat(1), vec_splat(0));
        }
}

/* The columns up to the last that is not zero. A sensor often reads only the first few
 * components, and the other columns then need no rotation. */
INLINE int used_columns(view slope, int rows, int n) {
    for (; n > 0; n--)
        for (int i = 0; i < rows; i++)
            if (any(AT(slope, i, n - 1) != 0)) return n;
    return 0;
}

/* A panel of rows is planned first, so that each tile of the rest stays in the cache while it
 * takes all of their rotations. */
APART void rotate_large(view chol, view slope, follower lower, follower full, rotation *turns,
                        int rows, int n, int used) {
    const int panel = runs(8) * VEC_CELLS;
#define TURNS(j) (turns + (ptrdiff_t)((j) - first) * n)
#define EACH_PLANNED for (int j = first; j < end; j++)
#define MARGINAL(i, count) rotate_marginal(chol, slope, i, j, used, used, TURNS(j), count)
#define BELOW(i, count) EACH_PLANNED MARGINAL(i, count)
#define LOWER(i, count) \
    EACH_PLANNED rotate_follower(lower, i, j, least(used, i + count * VEC_CELLS), TURNS(j), count)
#define FULL(i, count) EACH_PLANNED rotate_follower(full, i, j, used, TURNS(j), count)
    for (int first = 0; first < rows; first += panel) {
        const int end = least(first + panel, rows);
        if (slr_interrupted_after(4.0 * panel * n * (rows + n))) return;
        EACH_PLANNED {
            const cell pivot = plan(TURNS(j), AT(chol, j, j), slope, j, used, used, 0);
            if (j + 1 < end) IN_RUNS(run_start(j + 1), end, 0, MARGINAL);
            AT(chol, j, j) = pivot;
        }
        if (end < rows) IN_RUNS(end, rows, 0, BELOW);
        if (lower.gain.data) IN_RUNS(0, n, 0, LOWER);
        if (full.gain.data) IN_RUNS(0, n, 0, FULL);
    }
#undef TURNS
#undef EACH_PLANNED
#undef MARGINAL
#undef BELOW
#undef LOWER
#undef FULL
}

/* Column j of a small follower's gain, from all n rows at once. */
INLINE void rotate_small(follower f, int j, int n, int used, const rotation *turns, int lower) {
    vec column[SMALL];
    UNROLL for (int r = 0; r < runs(n); r++) column[r] = vec_splat(0);
    UNROLL for (int c = n - 1; c >= 0; c--) {
        const int first = lower ? run_start(c) : 0;
        if (c < used) turn(column + runs(first), f.block, first, c, turns[c], runs(n - first));
    }
    UNROLL for (int r = 0; r < runs(n); r++) RUN(f.gain, r * VEC_CELLS, j) = column[r];
}

/* Folds row j of a slope of few columns into its pivot. The rows below come first, since the next
 * rotations wait for them. */
INLINE void rotate_row(rotation *turns, view chol, view slope, int j, int rows, int n, int used) {
    const cell pivot = plan(turns, AT(chol, j, j), slope, j, n, used, 1);
    for (int i = run_start(j + 1); i < rows && j + 1 < rows; i += VEC_CELLS)
        rotate_marginal(chol, slope, i, j, n, used, turns, 1);
    AT(chol, j, j) = pivot;
}

INLINE void invert_square(view chol, view slope, follower lower, int n) {
    rotation turns[SMALL][SMALL];
    if (lower.gain.data) set_identity(lower.block, n);
    UNROLL for (int j = 0; j < n; j++) {
        rotate_row(turns[j], chol, slope, j, n, n, n);
        if (j > 0 && lower.gain.data) rotate_small(lower, j - 1, n, n, turns[j - 1], 1);
    }
    if (lower.gain.data) rotate_small(lower, n - 1, n, n, turns[n - 1], 1);
}

static void invert(const slr_matrix *chol, const slr_matrix *slope, const slr_matrix *gain,
                   const slr_matrix *rest, void *scratch) {
    static const slr_matrix none;
    const follower nobody = {{NULL, 0, 0}, {NULL, 0, 0}};
    const int rows = slope->rows, n = slope->cols;
    if (!gain) gain = rest = &none;
#define SQUARE(n)                                            \
    invert_square(look_sized(chol, n), look_sized(slope, n), \
                  (follower){look_sized(gain, n), look_sized(rest, n)}, n)
    if (one_cell(chol) && rows == n) IF_SMALL(n, SQUARE)
#undef SQUARE
    EACH_CELL(lane, chol) {
        const follower lower = gain->data ? (follower){look(gain, lane), look(rest, lane)} : nobody;
        if (gain->data) set_identity(lower.block, n);
        rotate_large(look(chol, lane), look(slope, lane), lower, nobody, scratch, rows, n,
                     used_columns(look(slope, lane), rows, n));
    }
}

#endif
