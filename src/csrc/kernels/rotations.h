/* Rotations: between quaternions and the rotation vectors that stand for them in a flat mean. */
#ifndef SLR_ROTATIONS_H
#define SLR_ROTATIONS_H

#include "../trig.h"
#include "view.h"

typedef struct {
    vec x, y, z, w;
} quaternion;

/* A vector holds a cell of lanes, or else several points. The last ones may repeat. */
#define EACH_POINT(p, m)                         \
    for (int next_ = 0, p = 0; next_ < (m)->cols; \
         next_ += VEC_CELLS, p = least(next_, (m)->cols - VEC_CELLS))
/* Runs STEP(left) for vectors of `left` numbers, which is a constant where that matters. */
#define BY_FILL(m, STEP)                                        \
    (SLR_ACROSS || (m)->cols >= WIDTH ? STEP(WIDTH)             \
     : (m)->cols == 1                 ? STEP(1)                 \
                                      : STEP((m)->cols))

INLINE vec as_vec(cell x) { return x - vec_splat(0); }
INLINE cell as_cell(vec x) { return *(cell *)&x; }

INLINE quaternion take_quaternion(view m, int i, int p, int left) {
    return (quaternion){take(ADDRESS(m, i, p), left), take(ADDRESS(m, i + 1, p), left),
                        take(ADDRESS(m, i + 2, p), left), take(ADDRESS(m, i + 3, p), left)};
}

INLINE quaternion chart_at(view chart, int i) {
    return take_quaternion(chart, i, 0, CELL_LANES);
}

INLINE void give_quaternion(view m, int i, int p, quaternion q, int left) {
    give(ADDRESS(m, i, p), q.x, left), give(ADDRESS(m, i + 1, p), q.y, left);
    give(ADDRESS(m, i + 2, p), q.z, left), give(ADDRESS(m, i + 3, p), q.w, left);
}

INLINE quaternion compose(quaternion a, quaternion b) {
    return (quaternion){(a.w * b.x + a.x * b.w) + (a.y * b.z - a.z * b.y),
                        (a.w * b.y + a.y * b.w) + (a.z * b.x - a.x * b.z),
                        (a.w * b.z + a.z * b.w) + (a.x * b.y - a.y * b.x),
                        (a.w * b.w - a.x * b.x) - (a.y * b.y + a.z * b.z)};
}

/* `sine_defect` and `cosine_defect` for any z. Each element's is what it would be alone. */
INLINE void defects(vec z, vec *of_sine, vec *of_cosine) {
    const vec_mask wide = z > (real)0.6;
    *of_sine = sine_defect(z), *of_cosine = cosine_defect(z);
    if (vec_any(wide)) {
        const vec angle = vec_sqrt(z);
        vec sine, cosine;
        sine_cosine(angle, &sine, &cosine);
        *of_sine = vec_select(wide, (1 - sine / angle) / z, *of_sine);
        *of_cosine = vec_select(wide, (1 - cosine) / z, *of_cosine);
    }
}

/* q Exp(e), from `square` = |e|^2.  The change is found first, so that it is rounded only once. */
INLINE quaternion turned(quaternion q, const vec *e, vec square) {
    const vec z = (real)0.25 * square;
    vec of_sine, of_cosine;
    defects(z, &of_sine, &of_cosine);
    const vec half = (real)0.5 - (real)0.5 * z * of_sine;
    const quaternion by = {half * e[0], half * e[1], half * e[2], -z * of_cosine};
    const quaternion change = compose(q, by);
    return (quaternion){q.x + change.x, q.y + change.y, q.z + change.z, q.w + change.w};
}

/* e <- Log(from^-1 to), for `to` of any length and sign; NaN if it is zero. */
INLINE void turn_between(vec *e, quaternion from, quaternion to) {
    /* What `to` has along `from` adds only to w, and would leave its rounding in the rest. */
    const vec w = (from.x * to.x + from.y * to.y) + (from.z * to.z + from.w * to.w);
    const quaternion rest = {to.x - w * from.x, to.y - w * from.y, to.z - w * from.z,
                             to.w - w * from.w};
    const quaternion q = compose((quaternion){-from.x, -from.y, -from.z, from.w}, rest);
    const vec square = q.x * q.x + q.y * q.y + q.z * q.z, per_w = 1 / w;
    const vec z = square * per_w * per_w;
    vec scale = 2 * per_w * (1 + z * arctangent_excess(z));
    const vec_mask narrow = z <= (real)0.17;
    if (vec_any(narrow == 0)) {
        const vec length = vec_sqrt(square), angle = 2 * arctangent(length, vec_abs(w));
        scale = vec_select(narrow, scale, vec_select(w < 0, -angle, angle) / length);
    }
    e[0] = scale * q.x, e[1] = scale * q.y, e[2] = scale * q.z;
}

/* Of length 1, with its last entry that is not zero positive. One that is so already stays. */
INLINE quaternion standard(quaternion q) {
    const vec square = (q.x * q.x + q.y * q.y) + (q.z * q.z + q.w * q.w);
    const vec_mask unit = vec_abs(square - 1) <= 4 * REAL_EPSILON;
    vec scale = vec_splat(1), last = q.w;
    if (vec_any(unit == 0)) scale = vec_select(unit, scale, 1 / vec_sqrt(square));
    if (vec_any(last == 0))
        last = vec_select(last != 0, last, vec_select(q.z != 0, q.z, vec_select(q.y != 0, q.y, q.x)));
    scale = vec_select(last < 0, -scale, scale);
    return (quaternion){scale * q.x, scale * q.y, scale * q.z, scale * q.w};
}

/* The plain rows before rotation k, or after the last one, to or from where they are stored. */
INLINE void copy_plain(const slr_matrix *stored, const slr_matrix *flat, const slr_indices *rotations,
                       int k, int lane, int storing, int left) {
    const view wide = look_along(stored, lane), narrow = look_along(flat, lane);
    const int end = k < rotations->count ? rotations->index[k] : stored->rows;
    for (int i = k ? rotations->index[k - 1] + 4 : 0; i < end; i++)
        EACH_POINT(p, flat) {
            real *there = ADDRESS(wide, i, p), *here = ADDRESS(narrow, i - k, p);
            give(storing ? there : here, take(storing ? here : there, left), left);
        }
}

INLINE int lift_by(const slr_matrix *stored, const slr_matrix *flat, const slr_matrix *chart,
                   const slr_indices *rotations, int left) {
    vec widest = vec_splat(0);
    EACH_CELL(lane, flat)
        for (int k = 0;; k++) {
            copy_plain(stored, flat, rotations, k, lane, 1, left);
            if (k == rotations->count) break;
            const int i = rotations->index[k];
            const view steps = look_along(flat, lane);
            const quaternion origin = chart_at(look(chart, lane), i);
            EACH_POINT(p, flat) {
                vec e[3];
                for (int a = 0; a < 3; a++) e[a] = take(ADDRESS(steps, i - k + a, p), left);
                const vec square = e[0] * e[0] + e[1] * e[1] + e[2] * e[2];
                widest = vec_max(square, widest);
                give_quaternion(look_along(stored, lane), i, p, turned(origin, e, square), left);
            }
        }
    return vec_any(widest > (real)(PI * PI));
}

static int lift(const slr_matrix *stored, const slr_matrix *flat, const slr_matrix *chart,
                const slr_indices *rotations) {
#define LIFT(left) lift_by(stored, flat, chart, rotations, left)
    return BY_FILL(flat, LIFT);
#undef LIFT
}

INLINE void flatten_by(const slr_matrix *flat, const slr_matrix *stored, const slr_matrix *chart,
                       const slr_indices *rotations, int left) {
    EACH_CELL(lane, flat)
        for (int k = 0;; k++) {
            copy_plain(stored, flat, rotations, k, lane, 0, left);
            if (k == rotations->count) break;
            const int i = rotations->index[k];
            const view steps = look_along(flat, lane);
            const quaternion origin = chart_at(look(chart, lane), i);
            EACH_POINT(p, flat) {
                vec e[3];
                turn_between(e, origin, take_quaternion(look_along(stored, lane), i, p, left));
                for (int a = 0; a < 3; a++) give(ADDRESS(steps, i - k + a, p), e[a], left);
            }
        }
}

static void flatten(const slr_matrix *flat, const slr_matrix *stored, const slr_matrix *chart,
                    const slr_indices *rotations) {
#define FLATTEN(left) flatten_by(flat, stored, chart, rotations, left)
    BY_FILL(flat, FLATTEN);
#undef FLATTEN
}

static void standardise(const slr_matrix *out, const slr_matrix *stored,
                        const slr_indices *rotations) {
    EACH_CELL(lane, out)
        for (int k = 0; k < rotations->count; k++) {
            const int i = rotations->index[k];
            give_quaternion(look(out, lane), i, 0, standard(chart_at(look(stored, lane), i)),
                            CELL_LANES);
        }
}

/* Rotate entry (i, j) of a factor into column i. The columns of `reverse` follow. */
INLINE void clear_entry(view chol, view reverse, int n, int i, int j) {
    cell a = AT(chol, i, i), b = AT(chol, i, j);
    const mask idle = b == 0;
    const cell size = magnitude(a) + magnitude(b);
    if (any(size < real_sqrt(SQUARE_MIN))) /* where their squares would vanish */
        a = choose(size < real_sqrt(SQUARE_MIN), a / size, a),
        b = choose(size < real_sqrt(SQUARE_MIN), b / size, b);
    const cell per_length = 1 / root(a * a + b * b);
    const cell c = choose(idle, splat(1), a * per_length), s = choose(idle, splat(0), b * per_length);
    for (int r = i; r < n; r++) {
        a = AT(chol, r, i), b = AT(chol, r, j);
        AT(chol, r, i) = c * a + s * b, AT(chol, r, j) = c * b - s * a;
    }
    AT(chol, i, j) = splat(0);
    for (int r = 0; reverse.data && r < n; r += VEC_CELLS) {
        const vec u = RUN(reverse, r, i), v = RUN(reverse, r, j);
        RUN(reverse, r, i) = c * u + s * v, RUN(reverse, r, j) = c * v - s * u;
    }
}

/* Make a factor triangular again, after rows i to i + 2 have been mixed. */
INLINE void straighten(view chol, view reverse, int n, int i) {
    clear_entry(chol, reverse, n, i, i + 1);
    clear_entry(chol, reverse, n, i, i + 2);
    clear_entry(chol, reverse, n, i + 1, i + 2);
    for (int j = i; j < i + 3; j++)
        if (any(AT(chol, j, j) < 0)) {
            const cell sign = choose(AT(chol, j, j) < 0, splat(-1), splat(1));
            for (int r = j; r < n; r++) AT(chol, r, j) *= sign;
            for (int r = 0; reverse.data && r < n; r++) AT(reverse, r, j) *= sign;
        }
}

/* The matrix  I + first [e] + second [e]^2,  where [e] v is the cross product of e and v. */
typedef struct {
    cell first, second;
} reset_terms;

INLINE reset_terms reset_for(cell square, cell symmetry, int how) {
    const cell z = square * (real)(how & SLR_INVERSE ? 0.25 : 1);
    vec sines, cosines;
    defects(as_vec(z), &sines, &cosines);
    const cell of_sine = as_cell(sines), of_cosine = as_cell(cosines), sinc = 1 - z * of_sine;
    reset_terms jacobian = {-of_cosine, of_sine}, world = {-sinc, of_cosine};
    if (how & SLR_INVERSE) {
        jacobian = (reset_terms){splat(0.5), (of_cosine - of_sine) / (4 * sinc)};
        world = (reset_terms){sinc * (1 - z * of_cosine), (real)0.5 * sinc * sinc};
    }
    const mask in_world = (symmetry == (real)SLR_READ) | (symmetry == (real)(SLR_READ | SLR_NOT_BODY));
    const mask in_body = symmetry == (real)(SLR_READ | SLR_NOT_WORLD);
    cell first = choose(in_world, world.first, choose(in_body, splat(0), jacobian.first));
    if (how & SLR_TRANSPOSED) first = -first;
    return (reset_terms){first,
                   choose(in_world, world.second, choose(in_body, splat(0), jacobian.second))};
}

static void reset(const slr_matrix *m, const slr_matrix *reverse, const slr_matrix *steps,
                  const slr_indices *rotations, const slr_matrix *symmetry, int how) {
    EACH_CELL(lane, m)
        for (int k = 0; k < rotations->count; k++) {
            const view rows = look(m, lane), by = look(steps, lane);
            const int i = rotations->index[k] - k;
            const cell x = AT(by, i, 0), y = AT(by, i + 1, 0), z = AT(by, i + 2, 0);
            const cell flags = symmetry ? AT(look(symmetry, lane), k, 0) : splat(0);
            const reset_terms by_step = reset_for(x * x + y * y + z * z, flags, how);
            const cell first = by_step.first, second = by_step.second;
            for (int j = 0; j < (how & SLR_FACTOR ? i + 3 : m->cols); j++) {
                const cell u = AT(rows, i, j), v = AT(rows, i + 1, j), w = AT(rows, i + 2, j);
                const cell a = y * w - z * v, b = z * u - x * w, c = x * v - y * u;
                AT(rows, i, j) = u + (first * a + second * (y * c - z * b));
                AT(rows, i + 1, j) = v + (first * b + second * (z * a - x * c));
                AT(rows, i + 2, j) = w + (first * c + second * (x * b - y * a));
            }
            if (how & SLR_FACTOR)
                straighten(rows, reverse ? look_standard(reverse, lane) : (view){0}, m->rows, i);
        }
}

#endif
