/* The QR of Corollary 1: Householder reflections that fold columns into a triangle.
 * The columns are copied row by row into scratch, `length` vectors to a row. */
#include "view.h"

/* Between these, products of two rows and squares of what cancellation leaves are safe. */
#define ROW_MIN BY_PRECISION(0x1p-25f, 0x1p-400)
#define ROW_MAX BY_PRECISION(0x1p50f, 0x1p480)
#define SHIFT_MAX BY_PRECISION(126, 1022)

#if SLR_ACROSS
#define total(x) (x)
#else
#define total(x) vec_sum(x)
#endif

/* Copies row i, weighted, and returns a measure of its size that squares nothing. */
INLINE cell take_row(vec *row, view columns, int i, int cols, const real *weights) {
    vec size = vec_splat(0);
    for (int k = 0; k < runs(cols); k++) {
#if SLR_ACROSS || !VECTORS
        vec x = AT(columns, i, k);
        if (weights) x *= weights[k];
#else
        vec x;
        for (int e = 0; e < WIDTH; e++) x[e] = AT(columns, i, least(k * WIDTH + e, cols - 1));
        if (weights) x *= *(const vec *)(weights + k * WIDTH);
        x = vec_select(vec_index() < (real)(cols - k * WIDTH), x, vec_splat(0));
#endif
        row[k] = x;
        size = vec_max(size, vec_abs(x));
    }
    return total(size);
}

/* Scales each row by a power of two, which is exact, and leaves the way back in `sizes`. */
RARE void balance(view chol, vec *rows, int n, int length, cell *sizes) {
    for (int i = 0; i < n; i++) {
        cell scale = sizes[i];
        for (int e = 0; e < CELL_LANES; e++) {
            int shift = SHIFT_MAX;
            if (ELEMENT(scale, e) <= REAL_MAX) frexp(ELEMENT(scale, e), &shift);
            shift = shift < -SHIFT_MAX ? -SHIFT_MAX : least(shift, SHIFT_MAX);
            ELEMENT(scale, e) = (real)ldexp(1, -shift);
        }
        for (int j = 0; j <= i; j++) AT(chol, i, j) *= scale;
        for (int k = 0; k < length; k++) rows[(ptrdiff_t)i * length + k] *= scale;
        sizes[i] = 1 / scale;
    }
}

typedef struct {
    cell pivot, per_norm, per_sum;
    mask idle; /* there is nothing to fold in */
} reflection;

/* Applies the reflection of row j, whose columns are x, to `count` rows from row i. */
INLINE void reflect(view chol, int i, int j, vec *rows, const vec *x, int length, reflection h,
                    int count) {
    vec dot[4];
    cell share[4];
    for (int r = 0; r < count; r++) dot[r] = vec_splat(0);
    for (int k = 0; k < length; k++)
        for (int r = 0; r < count; r++) dot[r] += rows[r * length + k] * x[k];
    for (int r = 0; r < count; r++) {
        cell old = AT(chol, i + r, j), folded = (h.pivot * old + total(dot[r])) * h.per_norm;
        AT(chol, i + r, j) = choose(h.idle, old, folded);
        share[r] = (folded + old) * h.per_sum;
    }
    for (int k = 0; k < length; k++) {
        const vec along = x[k];
        for (int r = 0; r < count; r++) rows[r * length + k] -= share[r] * along;
    }
}

INLINE cell squared_norm(const vec *x, int length) {
    vec even = vec_splat(0), odd = even;
    int k = 0;
    for (; k + 1 < length; k += 2) {
        even += x[k] * x[k];
        odd += x[k + 1] * x[k + 1];
    }
    if (k < length) even += x[k] * x[k];
    return total(even + odd);
}

INLINE void fold(view chol, vec *rows, int n, int length) {
    for (int j = 0; j < n; j++) {
        const vec *x = rows + (ptrdiff_t)j * length;
        const cell square = squared_norm(x, length), pivot = AT(chol, j, j);
        const mask idle = square < SQUARE_MIN;
        const cell norm = choose(idle, splat(1), root(pivot * pivot + square));
        const reflection h = {pivot, 1 / norm, choose(idle, splat(0), 1 / (norm + pivot)), idle};
        AT(chol, j, j) = choose(idle, pivot, norm);
#define REFLECT(count) reflect(chol, i, j, rows + (ptrdiff_t)i * length, x, length, h, count)
        int i = j + 1;
        for (; i + 4 <= n; i += 4) REFLECT(4);
        if (n - i == 1) REFLECT(1);
        else if (n - i == 2) REFLECT(2);
        else if (n - i == 3) REFLECT(3);
#undef REFLECT
    }
}

static void absorb(const slr_matrix *chol, const slr_matrix *columns, const void *weights,
                   void *scratch) {
    const int n = chol->rows, cols = columns->cols, length = runs(cols);
    vec *rows = scratch;
    cell *sizes = (cell *)(rows + (ptrdiff_t)n * length);
    EACH_CELL(lane, chol) {
        view L = look(chol, lane), A = look(columns, lane);
        mask extreme = splat(0) != 0;
        for (int i = 0; i < n; i++) {
            cell size = take_row(rows + (ptrdiff_t)i * length, A, i, cols, weights);
            for (int j = 0; j <= i; j++) size = larger(size, magnitude(AT(L, i, j)));
            extreme |= (size > ROW_MAX) | ((size < ROW_MIN) & (size > 0));
            sizes[i] = size;
        }
        const int scaled = any(extreme);
        if (scaled) balance(L, rows, n, length, sizes);
        fold(L, rows, n, length);
        if (scaled)
            for (int i = 0; i < n; i++)
                for (int j = 0; j <= i; j++) AT(L, i, j) *= sizes[i];
    }
}
