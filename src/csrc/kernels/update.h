/* A whole update. It rotates the state's own factor, where `invert` starts from the identity. */
#include <string.h>

#include "algebra.h"
#include "invert.h"

INLINE void copy_runs(view to, view from, int rows, int cols, int lower) {
    for (int j = 0; j < cols; j++)
        for (int i = lower ? run_start(j) : 0; i < rows; i += VEC_CELLS)
            RUN(to, i, j) = RUN(from, i, j);
}

INLINE void update_row(view chol, view cross, follower state, follower reverse, int j, int m,
                       int n, int used) {
    rotation turns[SMALL];
    rotate_row(turns, chol, cross, j, m, n, used);
    rotate_small(state, j, n, used, turns, 1);
    if (reverse.gain.data) rotate_small(reverse, j, n, used, turns, 0);
}

/* Copies the pivots of `chol`, and says whether each is above `ratio` times its row of `beside`. */
INLINE int take_pivots(view pivots, view chol, view beside, real ratio, int rows, int cols, int lower) {
    vec_mask unclear = vec_splat(0) != 0;
    for (int first = 0; first < rows; first += VEC_CELLS) {
        const vec index = SLR_ACROSS ? vec_splat(0) : vec_index();
        vec spread = vec_splat(0), pivot = RUN(chol, first, first);
        for (int j = 0; j < (lower ? least(cols, first + VEC_CELLS) : cols); j++)
            spread += vec_abs(RUN(beside, first, j));
        for (int k = 1; k < least(rows - first, VEC_CELLS); k++)
            pivot = vec_select(index == (real)k, vec_splat(0) + AT(chol, first + k, first + k), pivot);
        const vec_mask empty = (lower ? spread == 0 : index < 0) | (index >= (real)(rows - first));
        unclear |= (empty | ((pivot > 2 * ratio * spread) & (pivot <= REAL_MAX))) == 0;
        RUN(pivots, first, 0) = vec_select(empty, vec_splat(INFINITY), pivot);
    }
    return !vec_any(unclear);
}

enum { BOTH = 2 }; /* for `small`: m is a constant too */

/* Matrices of n and of m rows have known steps if the size is small. */
#define STATE(x) (small ? look_sized(x, n) : look_standard(x, lane))
#define SENSOR(x) (small ? look_sized(x, m) : look_standard(x, lane))

INLINE int factorise_cell(const slr_update *u, real ratio, int lane, int n, int m, int small) {
    const view prior = STATE(&u->state->chol), cross = SENSOR(u->cross);
    const view chol = SENSOR(&u->gain->chol);
    const view copy = {u->scratch, CELL_LANES, runs(m) * WIDTH};
    const follower state = {STATE(&u->gain->state), STATE(&u->posterior->chol)};
    follower reverse = {STATE(&u->gain->reverse), STATE(&u->next_reverse->slope)};
    const int used = used_columns(cross, m, n);
    if (!take_pivots(SENSOR(&u->gain->sensor_pivots), SENSOR(u->noise), cross, ratio, m, used, 0))
        return 0;
    copy_runs(chol, SENSOR(u->noise), m, m, 1);
    copy_runs(copy, cross, m, used, 0);
    copy_runs(state.block, prior, n, n, 1);
    if (u->reverse)
        copy_runs(reverse.block, STATE(&u->reverse->slope), n, n, 0);
    else
        reverse.gain.data = NULL;
    if (small)
        EACH_OF(j, m, small == BOTH, update_row(chol, copy, state, reverse, j, m, n, used));
    else
        rotate_large(chol, copy, state, reverse, (rotation *)ADDRESS(copy, 0, used), m, n, used);
    return take_pivots(STATE(&u->gain->state_pivots), state.block, prior, ratio, n, n, 1);
}

APART int factorise_any(const slr_update *u, real ratio) {
    EACH_CELL(lane, u->noise)
        if (!factorise_cell(u, ratio, lane, u->cross->cols, u->cross->rows, 0)) return 0;
    return 1;
}

static int factorise(const slr_update *u, double ratio) {
    const int m = u->cross->rows;
#define FACTORISE(n)                                                  \
    (m == 1             ? factorise_cell(u, (real)ratio, 0, n, 1, BOTH) \
     : m == 2 && n >= 2 ? factorise_cell(u, (real)ratio, 0, n, 2, BOTH) \
                        : factorise_cell(u, (real)ratio, 0, n, m, 1))
    if (one_cell(u->noise)) RETURN_IF_SMALL(u->cross->cols, FACTORISE)
#undef FACTORISE
    return factorise_any(u, (real)ratio);
}

/* `count` vectors of  gain whitened,  from row i. */
INLINE void weigh_rows(vec *step, view gain, view whitened, int i, int m, int count) {
    for (int r = 0; r < count; r++) step[r] = vec_splat(0);
    for (int j = 0; j < m; j++)
        for (int r = 0; r < count; r++) step[r] += RUN(gain, i + r * VEC_CELLS, j) * AT(whitened, j, 0);
}

INLINE vec_mask correct_rows(const slr_update *u, view whitened, real ratio, int lane, int i,
                             int n, int m, int count, int small) {
    const view mean = STATE(&u->state->mean), lost = STATE(u->lost);
    const view lost_before = STATE(u->lost_before);
    const view out = STATE(&u->posterior->mean), pivots = STATE(&u->gain->state_pivots);
    vec_mask clear = vec_splat(0) == 0;
    vec step[SMALL];
    weigh_rows(step, STATE(&u->gain->state), whitened, i, m, count);
    for (int r = 0; r < count; r++) {
        const int row = i + r * VEC_CELLS;
        const vec from = RUN(mean, row, 0);
        const vec to = add_compensated(out, lost, from, RUN(lost_before, row, 0), step[r], row);
        clear &= 2 * ratio * vec_max(vec_abs(from), vec_abs(to)) < RUN(pivots, row, 0);
    }
    if (u->reverse) {
        const view offset = STATE(&u->reverse->offset), next = STATE(&u->next_reverse->offset);
        weigh_rows(step, STATE(&u->gain->reverse), whitened, i, m, count);
        for (int r = 0; r < count; r++)
            RUN(next, i + r * VEC_CELLS, 0) = RUN(offset, i + r * VEC_CELLS, 0) + step[r];
    }
    return clear;
}

INLINE int correct_cell(const slr_update *u, real ratio, int solved, int lane, int n, int m,
                        int small) {
    const view chol = SENSOR(&u->gain->chol), innovation = SENSOR(u->innovation);
    const view value = SENSOR(u->value), pivots = SENSOR(&u->gain->sensor_pivots);
    const view whitened = SENSOR(u->whitened);
    wide nis = widened(splat(0)), determinant = nis + 1;
    mask resolved = splat(0) == 0;
    for (int i = 0; i < m; i++) {
        cell rest = AT(solved ? whitened : innovation, i, 0);
        if (!solved) {
            for (int j = 0; j < i; j++) rest -= AT(chol, i, j) * AT(whitened, j, 0);
            AT(whitened, i, 0) = rest /= AT(chol, i, i);
        }
        nis += widened(rest) * widened(rest), determinant *= widened(AT(chol, i, i));
        resolved &= 2 * ratio * magnitude(AT(value, i, 0)) < AT(pivots, i, 0);
    }
    memcpy(u->nis + lane, &nis, sizeof nis);
    memcpy(u->determinant + lane, &determinant, sizeof determinant);
    vec_mask clear = vec_splat(0) == 0;
#define ROWS(i, count) clear &= correct_rows(u, whitened, ratio, lane, i, n, m, count, small)
    if (small)
        ROWS(0, runs(n));
    else
        IN_RUNS(0, n, 0, ROWS);
#undef ROWS
    return !any(resolved == 0) && !vec_any(clear == 0);
}

APART int correct_any(const slr_update *u, real ratio, int solved) {
    EACH_CELL(lane, u->noise)
        if (!correct_cell(u, ratio, solved, lane, u->cross->cols, u->cross->rows, 0)) return 0;
    return 1;
}

static int correct(const slr_update *u, double ratio, int solved) {
    const int m = u->cross->rows;
#define CORRECT(n)                                                  \
    (m == 2 && n >= 2 ? correct_cell(u, (real)ratio, 0, 0, n, 2, 1) \
                      : correct_cell(u, (real)ratio, 0, 0, n, m, 1))
    if (one_cell(u->noise) && !solved) RETURN_IF_SMALL(u->cross->cols, CORRECT)
#undef CORRECT
    return correct_any(u, (real)ratio, solved);
}

#undef STATE
#undef SENSOR
