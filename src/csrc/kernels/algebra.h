/* Products and triangular solves. */
#include "view.h"

/* `count` vectors from row i, in `cols` columns from column j, summed over [first, end). */
INLINE void product_tile(view out, const view *base, view left, view right, int i, int j,
                         int first, int end, int count, int cols) {
    vec sum[2][4];
    for (int c = 0; c < cols; c++)
        for (int r = 0; r < count; r++) sum[c][r] = vec_splat(0);
    for (int k = first; k < end; k++)
        for (int c = 0; c < cols; c++) {
            const cell factor = AT(right, k, j + c);
            for (int r = 0; r < count; r++) sum[c][r] += RUN(left, i + r * VEC_CELLS, k) * factor;
        }
    /* The base comes last: it is a mean, and may dwarf the terms. */
    for (int c = 0; c < cols; c++)
        for (int r = 0; r < count; r++) {
            const int row = i + r * VEC_CELLS;
            if (base) sum[c][r] += RUN(*base, row, j + c);
            RUN(out, row, j + c) = sum[c][r];
        }
}

INLINE void product_rows(view out, const view *base, view left, view right, int i, int inner,
                         int cols, int shape, int count) {
    const int end = shape & SLR_LEFT_LOWER ? least(inner, i + count * VEC_CELLS) : inner;
    const int lower = (shape & SLR_RIGHT_LOWER) != 0;
    int j = 0;
    for (; j + 1 < cols; j += 2) product_tile(out, base, left, right, i, j, lower * j, end, count, 2);
    if (j < cols) product_tile(out, base, left, right, i, j, lower * j, end, count, 1);
}

static void multiply(const slr_matrix *out, const slr_matrix *base, const slr_matrix *left,
                     const slr_matrix *right, int shape) {
    const int rows = out->rows, cols = out->cols, inner = left->cols;
    EACH_CELL(lane, out) {
        view C = look_standard(out, lane), A = look_standard(left, lane), B = look(right, lane);
        view start = base ? look_standard(base, lane) : C;
#define ROWS(i, count) product_rows(C, base ? &start : NULL, A, B, i, inner, cols, shape, count)
        IN_TILES(0, rows, ROWS);
#undef ROWS
    }
}

static void solve(const slr_matrix *x, const slr_matrix *chol, void *scratch) {
    (void)scratch;
    const int n = x->rows;
    EACH_CELL(lane, x) {
        view v = look_standard(x, lane), L = look_standard(chol, lane);
        for (int i = 0; i < n; i++) {
            cell rest = AT(v, i, 0);
            for (int j = 0; j < i; j++) rest -= AT(L, i, j) * AT(v, j, 0);
            const mask zero = AT(L, i, i) == 0;
            AT(v, i, 0) = choose(zero, splat(0), rest / choose(zero, splat(1), AT(L, i, i)));
        }
    }
}

INLINE void divide_rows(view out, view x, view chol, int i, int n, int count) {
    for (int j = n - 1; j >= 0; j--) {
        vec rest[4];
        for (int r = 0; r < count; r++) rest[r] = RUN(x, i + r * VEC_CELLS, j);
        for (int k = n - 1; k > j; k--)
            for (int r = 0; r < count; r++) rest[r] -= RUN(out, i + r * VEC_CELLS, k) * AT(chol, k, j);
        const cell pivot = choose(AT(chol, j, j) == 0, splat(INFINITY), AT(chol, j, j));
        for (int r = 0; r < count; r++) RUN(out, i + r * VEC_CELLS, j) = rest[r] / pivot;
    }
}

static void divide(const slr_matrix *out, const slr_matrix *x, const slr_matrix *chol,
                   void *scratch) {
    (void)scratch;
    const int rows = x->rows, n = x->cols;
    EACH_CELL(lane, x) {
        view Y = look_standard(out, lane), X = look_standard(x, lane), L = look(chol, lane);
#define ROWS(i, count) divide_rows(Y, X, L, i, n, count)
        IN_TILES(0, rows, ROWS);
#undef ROWS
    }
}

static void subtract(const slr_matrix *out, const slr_matrix *a, const slr_matrix *b) {
    const int n = out->rows;
    EACH_CELL(lane, out) {
        view z = look(out, lane), x = look(a, lane), y = look(b, lane);
        for (int i = 0; i < n; i++) AT(z, i, 0) = AT(x, i, 0) - AT(y, i, 0);
    }
}
