/* Moving matrices between layouts. */
#ifndef SLR_TRANSFER_H
#define SLR_TRANSFER_H

#include "view.h"

INLINE void copy_cell(view to, view from, int rows, int cols) {
    for (int j = 0; j < cols; j++)
        for (int i = 0; i < rows; i++) AT(to, i, j) = AT(from, i, j);
}

static void copy(const slr_matrix *out, const slr_matrix *m) {
    const int rows = out->rows, cols = out->cols;
#define COPY(rows) copy_cell(look_tight(out), look(m, 0), rows, cols)
    if (one_cell(out) && out->row_step == CELL_LANES) IF_SMALL(rows, COPY)
#undef COPY
    EACH_CELL(lane, out) copy_cell(look(out, lane), look(m, lane), rows, cols);
}

INLINE void exchange_cell(real *record, ptrdiff_t step, view m, int rows, int cols, int lower,
                          int packing) {
    for (int j = 0; j < cols; j++)
        for (int i = lower ? j : 0; i < rows; i++, record += step) {
            if (packing)
                *(cell *)record = AT(m, i, j);
            else
                AT(m, i, j) = *(cell *)record;
        }
}

INLINE void exchange(real *record, const slr_matrix *m, int lower, int packing) {
    const int rows = m->rows, cols = m->cols;
#define EXCHANGE(m, n, cols, lower) exchange_cell(record, CELL_LANES, m, n, cols, lower, packing)
#define COLUMN(n) EXCHANGE(look(m, 0), n, 1, 0)
#define LOWER(n) EXCHANGE(look(m, 0), n, n, 1)
#define SQUARE(n) EXCHANGE(look_sized(m, n), n, n, 0)
    if (one_cell(m)) {
        if (cols == 1) IF_SMALL(rows, COLUMN)
        if (lower) IF_SMALL(rows, LOWER)
        if (cols == rows && tight(m)) IF_SMALL(rows, SQUARE)
    }
#undef EXCHANGE
#undef COLUMN
#undef LOWER
#undef SQUARE
    EACH_CELL(lane, m) exchange_cell(record + lane, m->lanes, look(m, lane), rows, cols, lower, packing);
}

INLINE char *after(char *record, const slr_matrix *m, int lower) {
    const ptrdiff_t rows = m->rows, entries = lower ? rows * (rows + 1) / 2 : rows * m->cols;
    return record + entries * m->lanes * (ptrdiff_t)sizeof(real);
}

static char *pack(char *record, const slr_matrix *m, int lower) {
    exchange((real *)record, m, lower, 1);
    return after(record, m, lower);
}

static char *unpack(char *record, const slr_matrix *m, int lower) {
    exchange((real *)record, m, lower, 0);
    return after(record, m, lower);
}

/* Lanes write the rows of their results side by side, in more streams than the CPU follows. */
INLINE void prefetch(const real *out, size_t ahead, size_t size) {
#if SLR_ACROSS && VECTORS
    for (size_t done = 0; done < size; done += 64)
        __builtin_prefetch((const void *)((uintptr_t)out + ahead + done), 1, 2);
#else
    (void)out, (void)ahead, (void)size;
#endif
}

INLINE void store_lane(real *out, view m, int rows, int cols) {
    const size_t size = sizeof(real) * rows * cols;
    prefetch(out, 2 * size, size);
    for (int j = 0; j < cols; j++)
        for (int i = 0; i < rows; i++) out[(ptrdiff_t)i * cols + j] = *ADDRESS(m, i, j);
}

static void store(void *array, const slr_matrix *m, int lane) {
#define STORE(n, cols) store_lane(array, (view){(real *)m->data + lane, CELL_LANES, runs(n) * WIDTH}, n, cols)
#define COLUMN(n) STORE(n, 1)
#define SQUARE(n) STORE(n, n)
    if (tight(m) && m->cols == 1) IF_SMALL(m->rows, COLUMN)
    if (tight(m) && m->cols == m->rows) IF_SMALL(m->rows, SQUARE)
#undef STORE
#undef COLUMN
#undef SQUARE
    store_lane(array, look(m, lane), m->rows, m->cols);
}

#if SLR_ACROSS && VECTORS
/* A square of cells, by perfect shuffles. */
INLINE void transpose(vec *x) {
    for (int done = 1; done < WIDTH; done *= 2) {
        vec next[WIDTH];
        for (int k = 0; k < WIDTH; k++)
            next[k] = vec_interleave(x[k / 2], x[(k + WIDTH) / 2], k % 2 * (WIDTH / 2));
        for (int k = 0; k < WIDTH; k++) x[k] = next[k];
    }
}
#else
#define transpose(x) (void)(x)
#endif

static void scatter(char **arrays, const char *records, ptrdiff_t entries, int lanes) {
    const real *from = (const real *)records;
    const ptrdiff_t whole = entries - entries % CELL_LANES;
    for (ptrdiff_t e = 0; e < whole; e += CELL_LANES)
        for (int first = 0; first < lanes; first += CELL_LANES) {
            cell x[CELL_LANES];
            for (int k = 0; k < CELL_LANES; k++) x[k] = *(const cell *)(from + (e + k) * lanes + first);
            transpose(x);
            for (int k = 0; k < CELL_LANES; k++) {
                real *out = (real *)arrays[first + k];
                if (!out) continue;
                prefetch(out + e, 256, 1);
                *(cell *)(out + e) = x[k];
            }
        }
    for (int lane = 0; lane < lanes; lane++)
        for (ptrdiff_t e = whole; arrays[lane] && e < entries; e++)
            ((real *)arrays[lane])[e] = from[e * lanes + lane];
}

#endif
