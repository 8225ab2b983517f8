/* Applying a small slope that was found about another point. */
#include "view.h"

INLINE int recentre_cell(view value, view effect, view kept, view start, view slope, view shift,
                         view chol, int rows, int n) {
    for (int i = 0; i < rows; i += VEC_CELLS) {
        vec row[SMALL], step = vec_splat(-0.0f);
        UNROLL for (int k = 0; k < n; k++) {
            RUN(kept, i, k) = row[k] = gather(slope, i, k, rows);
            step += row[k] * AT(shift, k, 0);
        }
        RUN(value, i, 0) = step + gather(start, i, 0, rows);
        UNROLL for (int j = 0; j < n; j++) {
            vec sum = vec_splat(-0.0f);
            UNROLL for (int k = j; k < n; k++) sum += row[k] * AT(chol, k, j);
            RUN(effect, i, j) = sum;
        }
    }
    return 1;
}

static int recentre(const slr_matrix *value, const slr_matrix *effect, const slr_matrix *kept,
                    const slr_matrix *start, const slr_matrix *slope, const slr_matrix *shift,
                    const slr_matrix *chol) {
    const int rows = slope->rows;
#define RECENTRE(rows, n)                                                                      \
    recentre_cell(look_tight(value), look_sized(effect, rows), look_sized(kept, rows),         \
                  look(start, 0), look(slope, 0), look_tight(shift), look_sized(chol, n), rows, n)
#define SQUARE(n) RECENTRE(n, n)
#define PAIR(n) RECENTRE(2, n)
#define OBLONG(n) RECENTRE(rows, n)
    if (one_cell(value)) {
        if (rows == slope->cols) RETURN_IF_SMALL(rows, SQUARE)
        if (rows == 2) RETURN_IF_SMALL(slope->cols, PAIR)
        RETURN_IF_SMALL(slope->cols, OBLONG)
    }
#undef RECENTRE
#undef SQUARE
#undef PAIR
#undef OBLONG
    return 0;
}
