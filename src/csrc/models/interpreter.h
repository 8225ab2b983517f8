/* Running a traced function. Each instruction serves several vectors, which pays for decoding it. */
#include <stdlib.h>

#include "../interrupt.h"
#include "../program.h"
#include "points.h"
#include "trig.h"

#define CODE(name) OP_##name,
#define LIBRARY_CODE(name, function) OP_##name,
enum { SLR_VECTOR_OPERATIONS(CODE) SLR_UNARY_OPERATIONS(LIBRARY_CODE) SLR_BINARY_OPERATIONS(LIBRARY_CODE) };

#define STACK_VECTORS (32768 / (int)sizeof(vec))
#define MOST_VECTORS 16

/* a % b has the sign of b. */
static double floored_remainder(double a, double b) {
    const double rest = fmod(a, b);
    return rest == 0 ? copysign(0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

/* The whole number that goes with it. */
static double floored_quotient(double a, double b) {
    if (b == 0) return a / b;
    const double rest = fmod(a, b);
    const double whole = rint((a - rest) / b) - (rest != 0 && (rest < 0) != (b < 0));
    return whole == 0 ? copysign(0, a / b) : whole;
}

static double log_of_sum(double a, double b) {
    return a == b ? a + log(2) : fmax(a, b) + log1p(exp(-fabs(a - b)));
}

#define FUNCTION(name, function) [OP_##name] = function,
static double (*const unary[])(double) = {SLR_UNARY_OPERATIONS(FUNCTION)};
static double (*const binary[])(double, double) = {SLR_BINARY_OPERATIONS(FUNCTION)};

/* Redoes the elements that vector code does not cover. */
APART vec mended(vec out, vec doubtful, vec a, vec b, double (*function)(double, double)) {
    for (int e = 0; e < WIDTH; e++)
        if (ELEMENT(doubtful, e) != 0) ELEMENT(out, e) = function(ELEMENT(a, e), ELEMENT(b, e));
    return out;
}

INLINE vec truth(vec_mask where) { return vec_select(where, vec_splat(1), vec_splat(0)); }

INLINE vec angle_of(vec y, vec x) {
    const vec angle = arctangent(y, x);
    const vec_mask special = (y == 0) | (0 * y + 0 * x != 0);
    return vec_any(special) ? mended(angle, truth(special), y, x, atan2) : angle;
}

INLINE vec length_of(vec a, vec b) {
    const vec square = a * a + b * b, length = vec_sqrt(square);
    const vec_mask extreme = ((square >= SQUARE_MIN) & (square <= SQUARE_MAX)) == 0;
    return vec_any(extreme) ? mended(length, truth(extreme), a, b, hypot) : length;
}

INLINE vec sinc_of(vec x) {
    vec sine, cosine;
    x *= PI;
    sine_cosine(x, &sine, &cosine);
    return vec_select(x == 0, vec_splat(1), sine / x);
}

/* The callback's arguments, and the share of its points that is in hand. */
typedef struct {
    const void *x;
    const double *const *inputs;
    void *out;
    int count, total; /* points; and the same times the axes of a derivative */
    int single, vectors;
    int first[MOST_VECTORS]; /* each vector's first point; the last may repeat some */
} batch;

/* Element e of vector v, among all and among the callback's points. */
INLINE int place(const batch *b, int v, int e) {
    return b->first[v] + e < b->total ? b->first[v] + e : b->total - 1;
}
INLINE int point(const batch *b, int v, int e) {
    return b->total == b->count ? place(b, v, e) : place(b, v, e) % b->count;
}

#define EACH(v) for (int v = 0; v < b->vectors; v++)
#define EACH_ELEMENT(e) for (int e = 0; e < WIDTH; e++)

INLINE void load_state(vec *to, const batch *b, int i) {
    const float *floats = (const float *)b->x + (ptrdiff_t)i * b->count;
    const double *doubles = (const double *)b->x + (ptrdiff_t)i * b->count;
    if (b->total > b->count || b->count < WIDTH)
        EACH(v) EACH_ELEMENT(e)
            ELEMENT(to[v], e) = b->single ? floats[point(b, v, e)] : doubles[point(b, v, e)];
    else if (b->single)
        EACH(v) EACH_ELEMENT(e) ELEMENT(to[v], e) = floats[b->first[v] + e];
    else
        EACH(v) to[v] = *(const vec *)(doubles + b->first[v]);
}

INLINE void load_input(vec *to, const batch *b, int k, int entry) {
    const double *const *at = b->inputs + (ptrdiff_t)k * b->count;
    const int plain = b->total == b->count && b->count >= WIDTH;
    EACH(v) {
        vec x = vec_splat(0);
        if (plain)
            EACH_ELEMENT(e) ELEMENT(x, e) = at[b->first[v] + e][entry];
        else
            EACH_ELEMENT(e) ELEMENT(x, e) = at[point(b, v, e)][entry];
        to[v] = x;
    }
}

INLINE void store_result(const vec *from, const batch *b, int i) {
    float *floats = (float *)b->out + (ptrdiff_t)i * b->total;
    double *doubles = (double *)b->out + (ptrdiff_t)i * b->total;
    if (!b->single)
        EACH(v) give(doubles + b->first[v], from[v], b->total);
    else if (b->total >= WIDTH)
        EACH(v) EACH_ELEMENT(e) floats[b->first[v] + e] = (float)ELEMENT(from[v], e);
    else
        for (int e = 0; e < b->total; e++) floats[e] = (float)ELEMENT(*from, e);
}

/* Returns 0 if the function would have raised at some point. */
INLINE int execute(const slr_program *program, vec *registers, const batch *restrict b) {
    const ptrdiff_t vectors = b->vectors;
    const slr_instruction *end = program->code + program->length;
    for (const slr_instruction *next = program->code; next < end; next++) {
        const slr_instruction own = *next, *i = &own; /* which no store can change */
        vec *out = registers + i->out * vectors;
#define A registers[i->a * vectors + v]
#define B registers[i->b * vectors + v]
#define C registers[i->c * vectors + v]
#define CASE(name, value) \
    case OP_##name: for (int v = 0; v < vectors; v++) out[v] = (value); break;
        switch (i->operation) {
        case OP_state: load_state(out, b, i->a); break;
        case OP_input: load_input(out, b, i->a, i->b); break;
        case OP_result: store_result(registers + i->a * vectors, b, i->b); break;
        case OP_seed:
            EACH(v) EACH_ELEMENT(e) ELEMENT(out[v], e) = place(b, v, e) / b->count == i->a;
            break;
        case OP_require:
            EACH(v) if (vec_any(A == 0)) return 0;
            break;
        case OP_sincos:
            EACH(v) {
                const vec x = A;
                vec sine, cosine;
                sine_cosine(x, &sine, &cosine);
                out[v] = vec_select(x == 0, x, sine), C = cosine;
            }
            break;
        CASE(k, vec_splat(i->k))
        CASE(add, A + B)
        CASE(subtract, A - B)
        CASE(multiply, A * B)
        CASE(divide, A / B)
        CASE(add_k, A + i->k)
        CASE(k_subtract, i->k - A)
        CASE(multiply_k, A * i->k)
        CASE(divide_k, A / i->k)
        CASE(k_divide, i->k / A)
        CASE(negative, -A)
        CASE(absolute, vec_abs(A))
        CASE(sqrt, vec_sqrt(A))
        CASE(half_power, vec_sqrt(vec_select(A == -(double)INFINITY, -A, A + 0)))
        CASE(less, truth(A < B))
        CASE(less_equal, truth(A <= B))
        CASE(equal, truth(A == B))
        CASE(not_equal, truth(A != B))
        CASE(where, vec_select(A != 0, B, C))
        CASE(maximum, vec_select((A > B) | (A != A), A, B))
        CASE(minimum, vec_select((A < B) | (A != A), A, B))
        CASE(scale, vec_select(A == 0, A, A * B))
        CASE(sinc, sinc_of(A))
        CASE(arctan2, angle_of(A, B))
        CASE(hypot, length_of(A, B))
        default:
            EACH(v) EACH_ELEMENT(e)
                ELEMENT(out[v], e) = i->operation < OP_power
                                         ? unary[i->operation](ELEMENT(A, e))
                                         : binary[i->operation](ELEMENT(A, e), ELEMENT(B, e));
        }
#undef A
#undef B
#undef C
#undef CASE
    }
    return 1;
}

static int run_program(MODEL_PARAMETERS) {
    const slr_program *program = data;
    const int total = program->derivative ? count * n : count, last = total - WIDTH;
    _Alignas(64) vec stack[STACK_VECTORS];
    vec *registers = stack;
    int most = MOST_VECTORS, done = 1;
    batch b;
    (void)size;
    b.x = points, b.inputs = inputs, b.out = results;
    b.count = count, b.total = total, b.single = program->single;
    while (most > 1 && most * program->registers > STACK_VECTORS) most /= 2;
    if (program->registers > STACK_VECTORS && !(registers = malloc(program->registers * sizeof(vec))))
        return 0;
    for (int next = 0; done && next < total;) {
        for (b.vectors = 0; b.vectors < most && next < total; next += WIDTH)
            b.first[b.vectors++] = next < last ? next : last > 0 ? last : 0;
        done = execute(program, registers, &b);
        if (next < total && slr_interrupted_after((double)total * program->length)) break;
    }
    if (registers != stack) free(registers);
    return done;
}
