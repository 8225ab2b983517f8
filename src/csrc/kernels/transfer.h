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

static void place(const slr_matrix *out, const slr_matrix *m, const slr_entry *entries, int count) {
    EACH_CELL(lane, out) {
        const view to = look_standard(out, lane), from = look_standard(m, lane);
        for (const slr_entry *e = entries; e < entries + count; e++)
            AT(to, e->row, e->col) = (real)e->scale * AT(from, e->i, e->j);
    }
}

/* One lane's columns may go `whole` vectors at a time. */
INLINE void exchange_cell(real *record, ptrdiff_t step, view m, int rows, int cols, int lower,
                          int whole, int packing) {
    for (int j = 0; j < cols; j++) {
        int i = lower ? j : 0;
        for (; VEC_CELLS > 1 && whole && i + VEC_CELLS <= rows; i += VEC_CELLS, record += VEC_CELLS) {
            if (packing)
                *(vec *)record = RUN(m, i, j);
            else
                RUN(m, i, j) = *(vec *)record;
        }
        for (; i < rows; i++, record += step) {
            if (packing)
                *(cell *)record = AT(m, i, j);
            else
                AT(m, i, j) = *(cell *)record;
        }
    }
}

INLINE void exchange(real *record, const slr_matrix *m, int lower, int packing) {
    const int rows = m->rows, cols = m->cols;
#define EXCHANGE(m, n, cols, lower) \
    exchange_cell(record, CELL_LANES, m, n, cols, lower, !lower && cols > 1, packing)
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
    EACH_CELL(lane, m)
        exchange_cell(record + lane, m->lanes, look(m, lane), rows, cols, lower, m->row_step == 1,
                      packing);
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

/* A matrix of a small size. */
INLINE char *exchange_small(char *record, view m, int n, int cols, int lower, int packing) {
    exchange_cell((real *)record, CELL_LANES, m, n, cols, lower, !lower && cols > 1, packing);
    return record + (lower ? n * (n + 1) / 2 : n * cols) * sizeof(cell);
}

static char *pack_belief(char *record, const slr_belief *b) {
#define PACK(n) \
    exchange_small(exchange_small(record, look(&b->mean, 0), n, 1, 0, 1), look(&b->chol, 0), n, n, 1, 1)
    if (one_cell(&b->mean)) RETURN_IF_SMALL(b->mean.rows, PACK)
#undef PACK
    return pack(pack(record, &b->mean, 0), &b->chol, 1);
}

static char *unpack_belief(char *record, const slr_belief *b) {
#define UNPACK(n) \
    exchange_small(exchange_small(record, look(&b->mean, 0), n, 1, 0, 0), look(&b->chol, 0), n, n, 1, 0)
    if (one_cell(&b->mean)) RETURN_IF_SMALL(b->mean.rows, UNPACK)
#undef UNPACK
    return unpack(unpack(record, &b->mean, 0), &b->chol, 1);
}

INLINE char *pack_small_step(char *factors, char *means, const slr_belief *state,
                             const slr_reverse *reverse, int n) {
    factors = exchange_small(factors, look_sized(&state->chol, n), n, n, 1, 1);
    factors = exchange_small(factors, look_sized(&reverse->slope, n), n, n, 0, 1);
    exchange_small(factors, look_sized(&reverse->noise, n), n, n, 1, 1);
    means = exchange_small(means, look_sized(&state->mean, n), n, 1, 0, 1);
    return exchange_small(means, look_sized(&reverse->offset, n), n, 1, 0, 1);
}

static char *pack_step(char *factors, char *means, const slr_belief *state,
                       const slr_reverse *reverse) {
#define PACK(n) pack_small_step(factors, means, state, reverse, n)
    if (one_cell(&state->mean)) RETURN_IF_SMALL(state->mean.rows, PACK)
#undef PACK
    pack(pack(pack(factors, &state->chol, 1), &reverse->slope, 0), &reverse->noise, 1);
    return pack(pack(means, &state->mean, 0), &reverse->offset, 0);
}

INLINE void prefetch(const real *out, size_t ahead, size_t size) {
    for (size_t done = 0; SLR_ACROSS && done < size; done += 64) slr_prefetch(out, ahead + done);
}

#if VECTORS
/* A square of elements. */
INLINE void transpose(vec *x) {
#if defined(X86) && SLR_BYTES == 32 && !SLR_SINGLE
    const vec low[] = {_mm256_unpacklo_pd(x[0], x[1]), _mm256_unpacklo_pd(x[2], x[3])};
    const vec high[] = {_mm256_unpackhi_pd(x[0], x[1]), _mm256_unpackhi_pd(x[2], x[3])};
    x[0] = _mm256_permute2f128_pd(low[0], low[1], 0x20);
    x[1] = _mm256_permute2f128_pd(high[0], high[1], 0x20);
    x[2] = _mm256_permute2f128_pd(low[0], low[1], 0x31);
    x[3] = _mm256_permute2f128_pd(high[0], high[1], 0x31);
#else
    for (int done = 1; done < WIDTH; done *= 2) { /* perfect shuffles */
        vec next[WIDTH];
        for (int k = 0; k < WIDTH; k++)
            next[k] = vec_interleave(x[k / 2], x[(k + WIDTH) / 2], k % 2 * (WIDTH / 2));
        for (int k = 0; k < WIDTH; k++) x[k] = next[k];
    }
#endif
}
#else
#define transpose(x) (void)(x)
#endif

INLINE void store_lane(real *out, ptrdiff_t step, view m, int rows, int cols) {
    prefetch(out, 2 * sizeof(real) * rows * cols, sizeof(real) * rows * cols);
    for (int j = 0; j < cols; j++)
        for (int i = 0; i < rows; i++) out[i * step + j] = *ADDRESS(m, i, j);
}

/* By squares. The last of a row or column may repeat some entries. */
INLINE void store_squares(real *out, ptrdiff_t step, view m, int rows, int cols) {
    for (int top = 0; top < rows; top += 2 * WIDTH)
        for (int left = 0; left < cols; left += WIDTH)
            for (int next = top; next < least(top + 2 * WIDTH, rows); next += WIDTH) {
                const int i = least(next, rows - WIDTH), j = least(left, cols - WIDTH);
                vec x[WIDTH];
                for (int k = 0; k < WIDTH; k++) {
                    x[k] = RUN(m, i, j + k);
                    if (next == top) slr_prefetch(ADDRESS(m, i, j + k), 2 * sizeof(vec));
                }
                transpose(x);
                for (int k = 0; k < WIDTH; k++) *(vec *)(out + (i + k) * step + j) = x[k];
            }
}

static void store_apart(void *array, ptrdiff_t step, const slr_matrix *m, int lane) {
    if (!SLR_ACROSS && m->row_step == 1 && least(m->rows, m->cols) >= WIDTH)
        store_squares(array, step, look(m, 0), m->rows, m->cols);
    else
        store_lane(array, step, look(m, lane), m->rows, m->cols);
}

static void store(void *array, const slr_matrix *m, int lane) {
#define STORE(n, cols) \
    store_lane(array, cols, (view){(real *)m->data + lane, CELL_LANES, runs(n) * WIDTH}, n, cols)
#define COLUMN(n) STORE(n, 1)
#define SQUARE(n) STORE(n, n)
    if (tight(m) && m->cols == 1) IF_SMALL(m->rows, COLUMN)
    if (!SLR_ACROSS && tight(m) && m->cols == m->rows) IF_SMALL(m->rows, SQUARE)
#undef STORE
#undef COLUMN
#undef SQUARE
    store_apart(array, m->cols, m, lane);
}

#if !SLR_ACROSS
#define transpose_cells(x) (void)(x)
#else
#define transpose_cells transpose
#endif

/* A vector of entries from each lane at a time. The last may repeat some. */
INLINE void store_cell(real *array, view m, const ptrdiff_t *starts, ptrdiff_t index, int rows,
                       int cols) {
    const int entries = rows * cols;
    real *out[CELL_LANES], unused[SMALL * SMALL];
    for (int k = 0; k < CELL_LANES; k++)
        out[k] = starts[k] < 0 ? unused : array + (starts[k] + index) * entries;
    for (int next = 0; next < entries; next += CELL_LANES) {
        const int first = least(next, entries - CELL_LANES);
        cell x[CELL_LANES];
        for (int k = 0; k < CELL_LANES; k++) x[k] = AT(m, (first + k) / cols, (first + k) % cols);
        transpose_cells(x);
        for (int k = 0; k < CELL_LANES; k++) *(cell *)(out[k] + first) = x[k];
    }
}

static void store_lanes(void *array, const slr_matrix *m, const ptrdiff_t *starts, ptrdiff_t index) {
    const int entries = m->rows * m->cols;
#define COLUMN(n) if (n >= CELL_LANES) store_cell(array, look_sized(m, n), starts, index, n, 1)
#define SQUARE(n) if (n * n >= CELL_LANES) store_cell(array, look_sized(m, n), starts, index, n, n)
    if (SLR_ACROSS && one_cell(m) && entries >= CELL_LANES) {
        if (m->cols == 1) IF_SMALL(m->rows, COLUMN)
        if (m->cols == m->rows) IF_SMALL(m->rows, SQUARE)
    }
#undef COLUMN
#undef SQUARE
    for (int lane = 0; lane < (SLR_ACROSS ? m->lanes : 1); lane++)
        if (starts[lane] >= 0) store((real *)array + (starts[lane] + index) * entries, m, lane);
}

static void scatter(char **arrays, const char *records, ptrdiff_t entries, int lanes) {
    const real *from = (const real *)records;
    const ptrdiff_t whole = entries - entries % CELL_LANES;
    for (ptrdiff_t e = 0; e < whole; e += CELL_LANES)
        for (int first = 0; first < lanes; first += CELL_LANES) {
            cell x[CELL_LANES];
            for (int k = 0; k < CELL_LANES; k++) x[k] = *(const cell *)(from + (e + k) * lanes + first);
            transpose_cells(x);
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
