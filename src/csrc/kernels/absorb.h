/* The QR of Corollary 1: Householder reflections that fold columns into a triangle. */
#ifndef SLR_ABSORB_H
#define SLR_ABSORB_H

#include "view.h"

/* With squared norms between these, products of two rows, and squares of what cancellation
 * leaves of one, are safe. */
#define ROW_MIN BY_PRECISION(0x1p-50f, 0x1p-800)
#define ROW_MAX BY_PRECISION(0x1p100f, 0x1p960)
#define SHIFT_MAX BY_PRECISION(126, 1022)

#if SLR_ACROSS
#define total(x) (x)
#else
#define total(x) vec_sum(x)
#endif

typedef struct {
    view chol;
    vec *rows;  /* the columns, `length` vectors to a row */
    cell *dots; /* each row's product with the one to be folded next */
    int n, length;
} folding;

#define ROW(f, i, k) (f).rows[(ptrdiff_t)(k) * (f).n + (i)]

/* Vector k of row i, of which `count` cells exist. */
INLINE vec take_run(view columns, int i, int k, int count, const real *weights) {
#if SLR_ACROSS || !VECTORS
    vec x = AT(columns, i, k);
    (void)count;
    if (weights) x *= weights[k];
#else
    vec x = vec_splat(0);
    if (columns.col_step == 1 && count == WIDTH)
        x = RUN(columns, i, k * WIDTH);
    else
        for (int e = 0; e < WIDTH; e++)
            if (e < count) x[e] = AT(columns, i, k * WIDTH + e);
    if (weights) x *= *(const vec *)(weights + k * WIDTH);
#endif
    return x;
}

/* Copies `count` rows from row i, and says whether any is too large or small to square. */
INLINE mask take_rows(folding f, view columns, const real *weights, int i, int cols, int count) {
    vec square[4], dot[4];
    const int whole = cols / VEC_CELLS;
    for (int r = 0; r < count; r++) square[r] = dot[r] = vec_splat(0);
#define TAKE(k, cells)                                             \
    for (int r = 0; r < count; r++) {                              \
        const vec x = take_run(columns, i + r, k, cells, weights); \
        ROW(f, i + r, k) = x;                                      \
        square[r] += x * x, dot[r] += x * ROW(f, 0, k);            \
    }
    for (int k = 0; k < whole; k++) TAKE(k, VEC_CELLS)
    if (cols % VEC_CELLS) TAKE(whole, cols % VEC_CELLS)
#undef TAKE
    mask extreme = splat(0) != 0;
    for (int r = 0; r < count; r++) {
        cell size = total(square[r]);
        for (int j = 0; j <= i + r; j++) size += AT(f.chol, i + r, j) * AT(f.chol, i + r, j);
        extreme |= (size > ROW_MAX) | (size < ROW_MIN);
        f.dots[i + r] = total(dot[r]);
    }
    return extreme;
}

/* A row takes  old / norm + dot / square (1 - pivot / norm)  of the one that is folded. In that form
 * no division waits for the root. */
typedef struct {
    cell pivot, per_norm;
    cell of_old, of_dot, per_square;
    mask idle; /* there is nothing to fold in */
} reflection;

/* What a fold knows beforehand. One that is HOPEFUL gives NaN for a row of zeros. */
enum { SMALL_SIZE = 1, HOPEFUL = 2 };

/* Folds row j into its pivot. */
INLINE reflection pivot_on(folding f, int j, int hopeful) {
    const cell pivot = AT(f.chol, j, j);
    cell square = f.dots[j];
    mask idle = splat(0) != 0;
    if (!hopeful) idle = square < SQUARE_MIN, square = larger(splat(SQUARE_MIN), square);
    const cell whole = pivot * pivot + square, norm = root(whole);
    const cell one = choose(idle, splat(0), splat(1)), per_whole = one / whole;
    AT(f.chol, j, j) = choose(idle, pivot, norm);
    return (reflection){pivot, 1 / norm, norm * per_whole, 1 - norm * (pivot * per_whole), one / square, idle};
}

/* Applies row j's reflection to `count` rows from row i, and in the same sweep takes their
 * products with row j + 1, which is the first to be done. */
INLINE void reflect(folding f, int i, int j, reflection h, int count, int small) {
    vec dot[8];
    cell share[4];
    for (int r = 0; r < 8; r++) dot[r] = vec_splat(-0.0f);
    /* The rows' scalars may fill a vector. */
    const int together = !SLR_ACROSS && WIDTH == 4 && count == 4 && !small && f.chol.row_step == 1;
#if !SLR_ACROSS && WIDTH == 4
    if (together) {
        const vec old = RUN(f.chol, i, j), dots = *(const vec *)(f.dots + i), along = h.pivot * old + dots;
        const vec shares = old * h.of_old + dots * h.per_square * h.of_dot;
        if (!h.idle) RUN(f.chol, i, j) = along * h.per_norm;
        for (int r = 0; r < count; r++) share[r] = shares[r];
    }
#endif
    for (int r = 0; !together && r < count; r++) {
        const cell old = AT(f.chol, i + r, j), along = h.pivot * old + f.dots[i + r];
        AT(f.chol, i + r, j) = choose(h.idle, old, along * h.per_norm);
        share[r] = old * h.of_old + f.dots[i + r] * h.per_square * h.of_dot;
    }
#define SWEEP(k, sums)                                                                        \
    {                                                                                         \
        const vec along = ROW(f, j, k);                                                       \
        vec x[4];                                                                             \
        for (int r = 0; r < count; r++)                                                       \
            ROW(f, i + r, k) = x[r] = ROW(f, i + r, k) - share[r] * along;                    \
        const vec next = i == j + 1 ? x[0] : ROW(f, j + 1, k);                                \
        for (int r = 0; r < count; r++) (sums)[r] += x[r] * next;                             \
    }
    /* A few rows would wait for their sums, so they have several each. */
    const int ways = count == 4 || (small && !SLR_ACROSS) ? 1 : count == 1 ? 4 : 2;
    int k = 0;
    for (; k + ways <= f.length; k += ways)
        for (int way = 0; way < ways; way++) SWEEP(k + way, dot + way * count)
    for (; ways > 1 && k < f.length; k++) SWEEP(k, dot)
#undef SWEEP
#if !SLR_ACROSS && WIDTH == 4
    if (together) {
        *(vec *)(f.dots + i) = vec_sums(dot);
        return;
    }
#endif
    for (int r = 0; r < count; r++) {
        if (ways > 1) dot[r] += dot[r + count];
        if (ways > 2) dot[r] += dot[2] + dot[3];
        f.dots[i + r] = total(dot[r]);
    }
}

INLINE void fold_row(folding f, int j, int known) {
    if (!(known & SMALL_SIZE) && slr_interrupted_after((double)WIDTH * f.n * f.length)) return;
    const reflection h = pivot_on(f, j, known & HOPEFUL);
    /* The odd rows go first, so that each tile holds the same rows for every j. */
    const int odd = (f.n - j - 1) % 4, small = known & SMALL_SIZE;
    if (odd == 1) reflect(f, j + 1, j, h, 1, small);
    if (odd == 2) reflect(f, j + 1, j, h, 2, small);
    if (odd == 3) reflect(f, j + 1, j, h, 3, small);
    for (int i = j + 1 + odd; i < f.n; i += 4) reflect(f, i, j, h, 4, small);
}

INLINE void fold(folding f, int known) { EACH_OF(j, f.n, known & SMALL_SIZE, fold_row(f, j, known)); }

/* The power of two that brings row i's largest entry near 1. */
INLINE cell balance(folding f, int i) {
    vec peak = vec_splat(0);
    for (int k = 0; k < f.length; k++) peak = vec_max(peak, vec_abs(ROW(f, i, k)));
    cell scale = total(peak);
    for (int j = 0; j <= i; j++) scale = larger(scale, magnitude(AT(f.chol, i, j)));
    for (int e = 0; e < CELL_LANES; e++) {
        int shift = SHIFT_MAX;
        if (ELEMENT(scale, e) <= REAL_MAX) frexp(ELEMENT(scale, e), &shift);
        ELEMENT(scale, e) = (real)ldexp(1, shift < -SHIFT_MAX ? SHIFT_MAX : -least(shift, SHIFT_MAX));
    }
    return scale;
}

/* Folds with the rows balanced, which is exact. */
APART void fold_balanced(view chol, vec *rows, int n, int length) {
    cell *dots = (cell *)(rows + (ptrdiff_t)n * length), *scales = dots + n;
    const folding f = {chol, rows, dots, n, length};
    for (int i = 0; i < n; i++) {
        vec dot = vec_splat(0);
        scales[i] = balance(f, i);
        for (int j = 0; j <= i; j++) AT(chol, i, j) *= scales[i];
        for (int k = 0; k < length; k++) {
            ROW(f, i, k) *= scales[i];
            dot += ROW(f, i, k) * ROW(f, 0, k);
        }
        dots[i] = total(dot);
    }
    fold(f, 0);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) AT(chol, i, j) /= scales[i];
}

INLINE void absorb_cell(view chol, view columns, const real *weights, vec *rows, int n, int cols, int small) {
    cell few[SMALL]; /* these can stay in registers */
    cell *dots = small ? few : (cell *)(rows + (ptrdiff_t)n * runs(cols));
    const folding f = {chol, rows, dots, n, runs(cols)};
    mask extreme = splat(0) != 0;
#define TAKE(i, count) extreme |= take_rows(f, columns, weights, i, cols, count)
    IN_TILES(0, n, 1, TAKE);
#undef TAKE
    if (any(extreme))
        fold_balanced(chol, rows, n, f.length);
    else
        fold(f, small);
}

static void absorb(const slr_matrix *chol, const slr_matrix *columns, const void *weights,
                   void *scratch) {
    const int n = chol->rows, cols = columns->cols;
    if (one_cell(chol) && chol->row_step == CELL_LANES) {
#define SQUARE(n) absorb_cell(look_sized(chol, n), look(columns, 0), NULL, scratch, n, n, 1)
#define PAIR(n) absorb_cell(look_sized(chol, n), look_sized(columns, n), NULL, scratch, n, n + 1, 1)
#define OBLONG(n) absorb_cell(look_tight(chol), look(columns, 0), weights, scratch, n, cols, 1)
        if (cols == n && !weights && tight(chol)) IF_SMALL(n, SQUARE)
        if (cols == n + 1 && !weights && tight(chol) && tight(columns)) IF_SMALL(n, PAIR) /* a blend of two */
        IF_SMALL(n, OBLONG)
#undef SQUARE
#undef PAIR
#undef OBLONG
    }
    EACH_CELL(lane, chol) absorb_cell(look(chol, lane), look(columns, lane), weights, scratch, n, cols, 0);
}

#endif
