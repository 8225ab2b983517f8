/* Typed access to the cells of a matrix. */
#ifndef SLR_VIEW_H
#define SLR_VIEW_H

#include "../kernels.h"
#include "../simd.h"

typedef struct {
    real *data;
    ptrdiff_t row_step, col_step;
} view;

INLINE view look(const slr_matrix *m, int lane) {
    return (view){(real *)m->data + lane, m->row_step, m->col_step};
}

/* For a standard matrix, whose row step the compiler then knows where there is one lane. */
INLINE view look_standard(const slr_matrix *m, int lane) {
    return (view){(real *)m->data + lane, SLR_ACROSS ? m->row_step : 1, m->col_step};
}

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

/* Covers rows [first, end) with calls of STEP(row, count), where count is a constant
 * number of vectors, so that each call keeps its sums in registers. */
#define IN_TILES(first, end, STEP)                                          \
    do {                                                                    \
        int row_ = (first), left_ = runs((end) - row_);                     \
        for (; left_ > 4; left_ -= 4, row_ += 4 * VEC_CELLS) STEP(row_, 4); \
        if (left_ == 1) STEP(row_, 1);                                      \
        else if (left_ == 2) STEP(row_, 2);                                 \
        else if (left_ == 3) STEP(row_, 3);                                 \
        else if (left_ == 4) STEP(row_, 4);                                 \
    } while (0)

#endif
