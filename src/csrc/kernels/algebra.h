/* Products and triangular solves. */
#ifndef SLR_ALGEBRA_H
#define SLR_ALGEBRA_H

#include "view.h"

/* `count` vectors from row i, in `cols` columns from column j. */
INLINE void product_tile(view out, view base, view left, view right, int i, int j,
                         int inner, int shape, int count, int cols) {
    const int first = shape & SLR_RIGHT_LOWER ? j : 0;
    const int end = shape & SLR_LEFT_LOWER ? least(inner, i + count * VEC_CELLS) : inner;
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
            if (base.data) sum[c][r] += RUN(base, row, j + c);
            RUN(out, row, j + c) = sum[c][r];
        }
}

INLINE void product_rows(view out, view base, view left, view right, int i, int inner,
                         int cols, int shape, int count, int small) {
    int j = 0;
    vec held[SMALL];
    if (!small && slr_interrupted_after(4.0 * WIDTH * inner * cols)) return;
    if (small) { /* Read once: the compiler must assume that each store changes them. */
        for (int k = 0; k < inner; k++) held[k] = RUN(left, i, k);
        left = (view){(real *)held, 0, WIDTH};
    }
    for (; !small && j + 1 < cols; j += 2) product_tile(out, base, left, right, i, j, inner, shape, count, 2);
    for (; j < cols; j++) product_tile(out, base, left, right, i, j, inner, shape, count, 1);
}

INLINE void multiply_cell(view out, view base, view left, view right, int shape, int rows,
                          int inner, int cols, int small) {
#define ROWS(i, count) product_rows(out, base, left, right, i, inner, cols, shape, count, small)
    IN_RUNS(0, rows, small, ROWS);
#undef ROWS
}

APART void multiply_any(const slr_matrix *out, const slr_matrix *base, const slr_matrix *left,
                        const slr_matrix *right, int shape) {
    EACH_CELL(lane, out)
        multiply_cell(look(out, lane), base ? look(base, lane) : (view){NULL, 0, 0}, look(left, lane),
                      look(right, lane), shape, out->rows, left->cols, out->cols, 0);
}

static void multiply(const slr_matrix *out, const slr_matrix *base, const slr_matrix *left,
                     const slr_matrix *right, int shape) {
    const int rows = out->rows, cols = out->cols, inner = left->cols;
    const view none = {NULL, 0, 0};
#define MULTIPLY(base, shape, rows, n, cols)                                                    \
    multiply_cell(look_sized(out, rows), base, look_sized(left, rows), look_sized(right, n),    \
                  shape, rows, n, cols, 1)
#define COLUMN(n) MULTIPLY(start, 0, n, n, 1)
#define OBLONG_COLUMN(n) MULTIPLY(start, 0, rows, n, 1)
#define FACTOR(n) MULTIPLY(none, SLR_RIGHT_LOWER, n, n, n)
#define FACTORS(n) MULTIPLY(none, SLR_LEFT_LOWER | SLR_RIGHT_LOWER, n, n, n)
#define OBLONG_FACTOR(n) MULTIPLY(none, SLR_RIGHT_LOWER, rows, n, n)
    if (one_cell(out) && cols == 1 && right->row_step == CELL_LANES) {
        const view start = {base ? base->data : NULL, CELL_LANES, 0};
        if (rows == inner) IF_SMALL(inner, COLUMN)
        IF_SMALL(inner, OBLONG_COLUMN)
    } else if (one_cell(out) && tight(right) && shape & SLR_RIGHT_LOWER && !base) {
        if (shape & SLR_LEFT_LOWER) IF_SMALL(inner, FACTORS)
        if (rows == inner) IF_SMALL(inner, FACTOR)
        IF_SMALL(inner, OBLONG_FACTOR)
    }
#undef MULTIPLY
#undef COLUMN
#undef OBLONG_COLUMN
#undef FACTOR
#undef FACTORS
#undef OBLONG_FACTOR
    multiply_any(out, base, left, right, shape);
}

/* Without compensation, a filter with a long memory loses every step below half a last digit. One
 * that a prediction has left too large for its mean is dropped. */
INLINE vec add_compensated(view out, view lost, vec from, vec earlier, vec step, int i) {
    const vec_mask still = step == 0, stale = vec_abs(earlier) > REAL_EPSILON * vec_abs(from);
    step += vec_select(still | stale, vec_splat(0), earlier);
    const vec to = from + step;
    RUN(out, i, 0) = to;
    RUN(lost, i, 0) = vec_select(still, earlier, step - (to - from));
    return to;
}

INLINE void advance_cell(view out, view lost, view mean, view lost_before, view chol, view shift,
                         int n) {
    for (int i = 0; i < n; i += VEC_CELLS) {
        vec step = vec_splat(0);
        for (int k = 0; k < least(n, i + VEC_CELLS); k++) step += RUN(chol, i, k) * AT(shift, k, 0);
        add_compensated(out, lost, RUN(mean, i, 0), RUN(lost_before, i, 0), step, i);
    }
}

static void advance(const slr_matrix *out, const slr_matrix *lost, const slr_matrix *mean,
                    const slr_matrix *lost_before, const slr_matrix *chol,
                    const slr_matrix *shift) {
    EACH_CELL(lane, out)
        advance_cell(look(out, lane), look(lost, lane), look(mean, lane), look(lost_before, lane),
                     look(chol, lane), look(shift, lane), out->rows);
}

static void solve(const slr_matrix *x, const slr_matrix *chol, void *scratch) {
    (void)scratch;
    const int n = x->rows;
    EACH_CELL(lane, x) {
        view v = look(x, lane), L = look(chol, lane);
        for (int i = 0; i < n; i++) {
            cell rest = AT(v, i, 0);
            for (int j = 0; j < i; j++) rest -= AT(L, i, j) * AT(v, j, 0);
            const mask zero = AT(L, i, i) == 0;
            AT(v, i, 0) = choose(zero, splat(0), rest / choose(zero, splat(1), AT(L, i, i)));
        }
    }
}

INLINE void divide_column(view out, view x, view chol, int i, int j, int n, int count) {
    vec rest[4];
    for (int r = 0; r < count; r++) rest[r] = RUN(x, i + r * VEC_CELLS, j);
    for (int k = n - 1; k > j; k--)
        for (int r = 0; r < count; r++) rest[r] -= RUN(out, i + r * VEC_CELLS, k) * AT(chol, k, j);
    const cell pivot = choose(AT(chol, j, j) == 0, splat(INFINITY), AT(chol, j, j));
    for (int r = 0; r < count; r++) RUN(out, i + r * VEC_CELLS, j) = rest[r] / pivot;
}

INLINE void divide_rows(view out, view x, view chol, int i, int n, int count, int small) {
    if (!small && slr_interrupted_after(2.0 * WIDTH * n * n)) return;
    EACH_OF(back, n, small, divide_column(out, x, chol, i, n - 1 - back, n, count));
}

INLINE void divide_cell(view out, view x, view chol, int rows, int n, int small) {
#define ROWS(i, count) divide_rows(out, x, chol, i, n, count, small)
    IN_RUNS(0, rows, small, ROWS);
#undef ROWS
}

/* By the pivots' inverses, so that no division waits for another. False if one is extreme. */
INLINE int divide_quickly(view out, view x, view chol, int rows, int n) {
    cell inverses[SMALL];
    mask tiny = splat(0) != 0;
    UNROLL for (int j = 0; j < n; j++) inverses[j] = 1 / AT(chol, j, j), tiny |= AT(chol, j, j) < SQUARE_MIN;
    if (any(tiny)) return 0;
    for (int i = 0; i < rows; i += VEC_CELLS) {
        vec row[SMALL];
        UNROLL for (int j = n - 1; j >= 0; j--) {
            vec rest = RUN(x, i, j);
            UNROLL for (int k = n - 1; k > j; k--) rest -= row[k] * AT(chol, k, j);
            RUN(out, i, j) = row[j] = rest * inverses[j];
        }
    }
    return 1;
}

static void divide(const slr_matrix *out, const slr_matrix *x, const slr_matrix *chol,
                   void *scratch) {
    const int rows = x->rows, n = x->cols;
    (void)scratch;
    /* float32 cannot spare the rounding of an inverse. */
#define DIVIDE(n)                                                                           \
    if (SLR_SINGLE)                                                                         \
        divide_cell(look_tight(out), look_tight(x), look_sized(chol, n), rows, n, 1);       \
    else if (!divide_quickly(look_tight(out), look_tight(x), look_sized(chol, n), rows, n)) \
        break
    if (one_cell(x) && tight(chol)) IF_SMALL(n, DIVIDE)
#undef DIVIDE
    EACH_CELL(lane, x) divide_cell(look(out, lane), look(x, lane), look(chol, lane), rows, n, 0);
}

static void rescale(const slr_matrix *out, const slr_matrix *m, const slr_matrix *units) {
    const int rows = m->rows, cols = m->cols;
    EACH_CELL(lane, out) {
        const view z = look(out, lane), x = look(m, lane), d = look(units, lane);
        for (int i = 0; i < rows; i += VEC_CELLS) {
            const vec per_unit = 1 / vec_select(RUN(d, i, 0) == 0, vec_splat(1), RUN(d, i, 0));
            for (int j = 0; j < cols; j++) RUN(z, i, j) = per_unit * RUN(x, i, j);
        }
    }
}

static void subtract(const slr_matrix *out, const slr_matrix *a, const slr_matrix *b) {
    const int n = out->rows;
    EACH_CELL(lane, out) {
        view z = look(out, lane), x = look(a, lane), y = look(b, lane);
        for (int i = 0; i < n; i++) AT(z, i, 0) = AT(x, i, 0) - AT(y, i, 0);
    }
}

#endif
