/* Moving matrices between layouts. */
#include "view.h"

static void copy(const slr_matrix *out, const slr_matrix *m) {
    const int rows = out->rows, cols = out->cols;
    EACH_CELL(lane, out) {
        view to = look(out, lane), from = look(m, lane);
        for (int j = 0; j < cols; j++)
            for (int i = 0; i < rows; i++) AT(to, i, j) = AT(from, i, j);
    }
}

INLINE char *exchange(char *record, const slr_matrix *m, int lower, int packing) {
    const int rows = m->rows, cols = m->cols, lanes = SLR_ACROSS ? m->lanes : 1;
    ptrdiff_t used = 0;
    EACH_CELL(lane, m) {
        view x = look(m, lane);
        used = 0;
        for (int j = 0; j < cols; j++)
            for (int i = lower * j; i < rows; i++, used += lanes) {
                cell *slot = (cell *)((real *)record + used + lane);
                if (packing)
                    *slot = AT(x, i, j);
                else
                    AT(x, i, j) = *slot;
            }
    }
    return (char *)((real *)record + used);
}

static char *pack(char *record, const slr_matrix *m, int lower) {
    return exchange(record, m, lower, 1);
}

static char *unpack(char *record, const slr_matrix *m, int lower) {
    return exchange(record, m, lower, 0);
}

static void store(void *array, const slr_matrix *m, int lane) {
    const int rows = m->rows, cols = m->cols;
    const view x = look(m, lane);
    real *out = array;
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < cols; j++) *out++ = *ADDRESS(x, i, j);
}
