/* Typed access to the cells of a matrix.
 *
 * On a 5 x 5 matrix, counting and addressing cost more than the arithmetic. So each kernel is
 * an inline body that its entry point instantiates twice over: for each small size with the
 * steps that the compiler can then know, and once for anything else.
 */
#ifndef SLR_VIEW_H
#define SLR_VIEW_H

#include "../interrupt.h"
#include "../kernels.h"
#include "../simd.h"

typedef struct {
    real *data;
    ptrdiff_t row_step, col_step;
} view;

#define ADDRESS(v, i, j) ((v).data + (i) * (v).row_step + (j) * (v).col_step)
/* Entry (i, j); and the vector of VEC_CELLS rows that starts there. */
#define AT(v, i, j) (*(cell *)ADDRESS(v, i, j))
#define RUN(v, i, j) (*(vec *)ADDRESS(v, i, j))

#define EACH_CELL(lane, m) \
    for (int lane = 0; lane < (SLR_ACROSS ? (m)->lanes : 1); lane += CELL_LANES)

/* The first row of the vector that holds row i. */
INLINE int run_start(int i) { return i / VEC_CELLS * VEC_CELLS; }
/* The vectors that hold `cells` cells. */
INLINE int runs(int cells) { return (cells + VEC_CELLS - 1) / VEC_CELLS; }
INLINE int least(int a, int b) { return a < b ? a : b; }

INLINE view look(const slr_matrix *m, int lane) {
    return (view){(real *)m->data + lane, m->row_step, m->col_step};
}
/* A standard matrix, and one stored by rows. With one lane, their entries are known to be adjacent. */
INLINE view look_standard(const slr_matrix *m, int lane) {
    return (view){(real *)m->data + lane, SLR_ACROSS ? m->row_step : 1, m->col_step};
}
INLINE view look_along(const slr_matrix *m, int lane) {
    return (view){(real *)m->data + lane, m->row_step, SLR_ACROSS ? m->col_step : 1};
}

/* Whether a matrix is one cell of lanes. */
INLINE int one_cell(const slr_matrix *m) { return !SLR_ACROSS || m->lanes == WIDTH; }
/* Whether it is also standard. */
INLINE int tight(const slr_matrix *m) {
    return m->row_step == CELL_LANES && m->col_step == runs(m->rows) * WIDTH;
}

/* A tight matrix; one of `rows` rows; and one cell of lanes stored by rows. */
INLINE view look_tight(const slr_matrix *m) { return (view){m->data, CELL_LANES, m->col_step}; }
INLINE view look_sized(const slr_matrix *m, int rows) {
    return (view){m->data, CELL_LANES, runs(rows) * WIDTH};
}
INLINE view look_by_rows(const slr_matrix *m) { return (view){m->data, m->row_step, CELL_LANES}; }

/* The vector from row i of column j, at any strides. Rows from `rows` on are zero. */
INLINE vec gather(view m, int i, int j, int rows) {
#if SLR_ACROSS || !VECTORS
    (void)rows;
    return AT(m, i, j);
#else
    vec x = vec_splat(0);
    for (int e = 0; e < WIDTH; e++)
        if (i + e < rows) x[e] = AT(m, i + e, j);
    return x;
#endif
}

/* Runs STEP(size) with a constant, and returns, if the size is small. */
#define SMALL 6
#define IF_SMALL(size, STEP)      \
    switch (SLR_UNROLLED * size) { \
    case 1: STEP(1); return;      \
    case 2: STEP(2); return;      \
    case 3: STEP(3); return;      \
    case 4: STEP(4); return;      \
    case 5: STEP(5); return;      \
    case 6: STEP(6); return;      \
    default: break;               \
    }

/* The same, returning what the step gives. */
#define RETURN_IF_SMALL(size, STEP) \
    switch (SLR_UNROLLED * size) {  \
    case 1: return STEP(1);         \
    case 2: return STEP(2);         \
    case 3: return STEP(3);         \
    case 4: return STEP(4);         \
    case 5: return STEP(5);         \
    case 6: return STEP(6);         \
    default: break;                 \
    }

/* Left to itself, the compiler gives up on nested loops whose bounds depend on each other. */
#if defined(__clang__)
#define UNROLL _Pragma("unroll 8")
#define UNROLL_LONG _Pragma("unroll 20")
#elif defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 8")
#define UNROLL_LONG _Pragma("GCC unroll 20")
#else
#define UNROLL
#define UNROLL_LONG
#endif

/* Runs STEP for i from 0 to n, unrolled if n is `small`. */
#define EACH_OF(i, n, small, STEP)                   \
    do {                                             \
        if (small) {                                 \
            UNROLL for (int i = 0; i < n; i++) STEP; \
        } else {                                     \
            for (int i = 0; i < n; i++) STEP;        \
        }                                            \
    } while (0)

/* Covers rows [first, end), `height` to a step, with calls of STEP(row, count). The count is a
 * constant, so that each call keeps its sums in registers. */
#define IN_TILES(first, end, height, STEP)                                    \
    do {                                                                      \
        int row_ = (first), left_ = ((end) - row_ + (height) - 1) / (height); \
        for (; left_ >= 4; left_ -= 4, row_ += 4 * (height)) STEP(row_, 4);   \
        if (left_ == 1) STEP(row_, 1);                                        \
        if (left_ == 2) STEP(row_, 2);                                        \
        if (left_ == 3) STEP(row_, 3);                                        \
    } while (0)

/* The same by vectors; one at a time if the body is `unrolled`, as tiles would only swell it. */
#define IN_RUNS(first, end, unrolled, STEP)                                           \
    do {                                                                              \
        if (unrolled)                                                                 \
            for (int row_ = (first); row_ < (end); row_ += VEC_CELLS) STEP(row_, 1);  \
        else                                                                          \
            IN_TILES(first, end, VEC_CELLS, STEP);                                    \
    } while (0)

#endif
