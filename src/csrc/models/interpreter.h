/* Running a traced function. Each instruction serves several vectors, which pays for decoding it. */
#include <stdlib.h>

#include "../exponential.h"
#include "../interrupt.h"
#include "../program.h"
#include "points.h"
#include "../trig.h"

#define CODE(name) OP_##name,
#define LIBRARY_CODE(name, function) OP_##name,
enum { SLR_VECTOR_OPERATIONS(CODE) SLR_UNARY_OPERATIONS(LIBRARY_CODE) SLR_BINARY_OPERATIONS(LIBRARY_CODE) };

#define STACK_VECTORS (32768 / (int)sizeof(vec))
#define STACK_REGISTERS 512 /* which that holds, at any width */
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

APART void apply_library(const slr_instruction *i, vec *out, const vec **held, ptrdiff_t vectors) {
    const real *a = (const real *)held[i->a];
    for (ptrdiff_t e = 0; e < vectors * WIDTH; e++)
        ((real *)out)[e] = i->operation < OP_power
                               ? unary[i->operation](a[e])
                               : binary[i->operation](a[e], ((const real *)held[i->b])[e]);
}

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

/* The longer operations, on whole registers. */
APART void sines_and_cosines(vec *sines, vec *cosines, const vec *a, ptrdiff_t vectors) {
    for (ptrdiff_t v = 0; v < vectors; v++) {
        const vec x = a[v];
        vec sine, cosine;
        sine_cosine(x, &sine, &cosine);
        sines[v] = vec_select(x == 0, x, sine), cosines[v] = cosine;
    }
}

#define ON_REGISTER(name, function)                                      \
    APART void name(vec *out, const vec *a, ptrdiff_t vectors) {         \
        for (ptrdiff_t v = 0; v < vectors; v++) out[v] = function(a[v]); \
    }
ON_REGISTER(sincs, sinc_of)
ON_REGISTER(exponentials, exponential)
ON_REGISTER(logarithms, logarithm)
ON_REGISTER(hyperbolic_tangents, hyperbolic_tangent)

APART void angles(vec *out, const vec *y, const vec *x, ptrdiff_t vectors) {
    for (ptrdiff_t v = 0; v < vectors; v++) out[v] = angle_of(y[v], x[v]);
}

APART void lengths(vec *out, const vec *a, const vec *b, ptrdiff_t vectors) {
    for (ptrdiff_t v = 0; v < vectors; v++) out[v] = length_of(a[v], b[v]);
}

/* The callback's arguments, and the share of its points that is in hand. */
typedef struct {
    const void *x;
    const double *const *inputs;
    void *out;
    int count, total; /* points; and the same times the axes of a derivative */
    int single, vectors;
    int start; /* the first point in hand */
} batch;

/* A vector's first point. The last vector may repeat some. */
INLINE int first_of(const batch *b, int v) {
    const int point = b->start + v * WIDTH, last = b->total - WIDTH;
    return point < last ? point : last > 0 ? last : 0;
}

/* Element e of vector v, among all and among the callback's points. */
INLINE int place(const batch *b, int v, int e) {
    return first_of(b, v) + e < b->total ? first_of(b, v) + e : b->total - 1;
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
        EACH(v) EACH_ELEMENT(e) ELEMENT(to[v], e) = floats[first_of(b, v) + e];
    else
        EACH(v) to[v] = *(const vec *)(doubles + first_of(b, v));
}

APART void load_input(vec *to, const batch *b, int k, int entry) {
    const double *const *at = b->inputs + (ptrdiff_t)k * b->count;
    const int plain = b->total == b->count && b->count >= WIDTH;
    EACH(v) {
        vec x = vec_splat(0);
        if (plain)
            EACH_ELEMENT(e) ELEMENT(x, e) = at[first_of(b, v) + e][entry];
        else
            EACH_ELEMENT(e) ELEMENT(x, e) = at[point(b, v, e)][entry];
        to[v] = x;
    }
}

APART void load_seed(vec *to, const batch *b, int axis) {
    EACH(v) EACH_ELEMENT(e) ELEMENT(to[v], e) = place(b, v, e) / b->count == axis;
}

APART void store_result(const vec *from, const batch *b, int i) {
    float *floats = (float *)b->out + (ptrdiff_t)i * b->total;
    double *doubles = (double *)b->out + (ptrdiff_t)i * b->total;
    if (!b->single)
        EACH(v) give(doubles + first_of(b, v), from[v], b->total);
    else if (b->total >= WIDTH)
        EACH(v) EACH_ELEMENT(e) floats[first_of(b, v) + e] = (float)ELEMENT(from[v], e);
    else
        for (int e = 0; e < b->total; e++) floats[e] = (float)ELEMENT(*from, e);
}

/* Keeps the compiler from fusing a product with the sum that follows. */
INLINE vec rounded(vec x) {
#if defined(X86) && SLR_BYTES == 64
    __asm__("" : "+v"(x));
#elif defined(X86)
    __asm__("" : "+x"(x));
#elif VECTORS && defined(__aarch64__)
    __asm__("" : "+w"(x));
#else
    const volatile vec stored = x;
    x = stored;
#endif
    return x;
}

/* Returns 0 if the function would have raised at some point. `held` says where each register is:
 * if the callback's arrays are whole vectors of float64, they are read and written `in_place`. */
INLINE int execute(const slr_program *program, vec *registers, const vec **held,
                   const batch *restrict b, ptrdiff_t vectors, int in_place) {
    const slr_instruction *end = program->code + program->length;
    const slr_instruction *i = program->code;
    const double *points = (const double *)b->x + b->start;
    double *results = (double *)b->out + b->start;
    const ptrdiff_t count = b->count;
    for (; in_place && i < program->code + program->states; i++)
        held[i->out] = (const vec *)(points + i->a * count);
    for (; i < end; i++) {
        const vec *first, *second, *third;
        vec *out = registers + i->out * vectors;
        if (in_place && i->entry >= 0) out = (vec *)(results + i->entry * count);
#define A first[v]
#define B second[v]
#define C third[v]
#define TAKE_0
#define TAKE_1 first = held[i->a];
#define TAKE_2 TAKE_1 second = held[i->b];
#define TAKE_3 TAKE_2 third = held[i->c];
#define CASE(name, operands, value)                                   \
    case OP_##name: {                                                 \
        const real k = i->k;                                          \
        TAKE_##operands(void) k;                                      \
        for (ptrdiff_t v = 0; v < vectors; v++) out[v] = (value);     \
    } break;
        switch (i->operation) {
        case OP_state:
            if (in_place)
                out = (vec *)(points + i->a * count);
            else
                load_state(out, b, i->a);
            break;
        case OP_input: load_input(out, b, i->a, i->b); break;
        case OP_result:
            TAKE_1 out = (vec *)(results + i->b * count);
            for (ptrdiff_t v = 0; in_place && v < vectors; v++) out[v] = A;
            if (!in_place) store_result(first, b, i->b);
            continue;
        case OP_seed: load_seed(out, b, i->a); break;
        case OP_require:
            TAKE_1 EACH(v) if (vec_any(A == 0)) return 0;
            continue;
        case OP_sincos: {
            vec *cosines = registers + i->c * vectors;
            sines_and_cosines(out, cosines, held[i->a], vectors);
            held[i->c] = cosines;
        } break;
        CASE(k, 0, vec_splat(k))
        CASE(add, 2, A + B)
        CASE(subtract, 2, A - B)
        CASE(multiply, 2, A * B)
        CASE(divide, 2, A / B)
        CASE(add_k, 1, A + k)
        CASE(k_subtract, 1, k - A)
        CASE(multiply_k, 1, A * k)
        CASE(divide_k, 1, A / k)
        CASE(k_divide, 1, k / A)
        CASE(add_product, 3, C + rounded(A * B))
        CASE(subtract_product, 3, C - rounded(A * B))
        CASE(add_k_product, 2, B + rounded(A * k))
        CASE(k_add_product, 2, k + rounded(A * B))
        CASE(k_subtract_product, 2, k - rounded(A * B))
        CASE(negative, 1, -A)
        CASE(absolute, 1, vec_abs(A))
        CASE(sqrt, 1, vec_sqrt(A))
        CASE(half_power, 1, vec_sqrt(vec_select(A == -(double)INFINITY, -A, A + 0)))
        CASE(less, 2, truth(A < B))
        CASE(less_equal, 2, truth(A <= B))
        CASE(equal, 2, truth(A == B))
        CASE(not_equal, 2, truth(A != B))
        CASE(where, 3, vec_select(A != 0, B, C))
        CASE(maximum, 2, vec_select((A > B) | (A != A), A, B))
        CASE(minimum, 2, vec_select((A < B) | (A != A), A, B))
        CASE(scale, 2, vec_select(A == 0, A, A * B))
        CASE(is_index, 2, truth((A >= 0) & (A < B) & (nearest(A) == A)))
        case OP_sinc: sincs(out, held[i->a], vectors); break;
        case OP_exp: exponentials(out, held[i->a], vectors); break;
        case OP_log: logarithms(out, held[i->a], vectors); break;
        case OP_tanh: hyperbolic_tangents(out, held[i->a], vectors); break;
        case OP_arctan2: angles(out, held[i->a], held[i->b], vectors); break;
        case OP_hypot: lengths(out, held[i->a], held[i->b], vectors); break;
        default: apply_library(i, out, held, vectors);
        }
#undef A
#undef B
#undef C
#undef CASE
        held[i->out] = out;
        if (!in_place && i->entry >= 0) store_result(out, b, i->entry);
    }
    return 1;
}

/* One track's sigma points are a few vectors, and counting those would cost as much as using them. */
APART int execute_any(const slr_program *program, vec *registers, const vec **held, const batch *b,
                      int in_place) {
#define EXECUTE(vectors) execute(program, registers, held, b, vectors, 1)
    if (!in_place) return execute(program, registers, held, b, b->vectors, 0);
    if (SLR_UNROLLED && b->vectors == 5) return EXECUTE(5);
    if (SLR_UNROLLED && b->vectors == 10) return EXECUTE(10);
    if (SLR_UNROLLED && b->vectors <= 3)
        return b->vectors == 1 ? EXECUTE(1) : b->vectors == 2 ? EXECUTE(2) : EXECUTE(3);
    return EXECUTE(b->vectors);
#undef EXECUTE
}

int EXPORTED(program)(MODEL_PARAMETERS) {
    TRY_NARROW(program);
    const slr_program *program = data;
    const int total = program->derivative ? count * n : count;
    const int in_place = !program->single && total == count && count % WIDTH == 0;
    _Alignas(64) vec stack[STACK_VECTORS];
    const vec *addresses[STACK_REGISTERS], **held = addresses;
    vec *registers = stack;
    int most = MOST_VECTORS, done = 1;
    batch b;
    (void)size;
    b.x = points, b.inputs = inputs, b.out = results;
    b.count = count, b.total = total, b.single = program->single;
    while (most > 1 && most * program->registers > STACK_VECTORS) most /= 2;
    if (program->registers > STACK_REGISTERS) {
        if (!(held = malloc(program->registers * (sizeof *held + most * sizeof(vec))))) return 0;
        registers = (vec *)(held + program->registers);
    }
    for (int next = 0; done && next < total;) {
        const int left = (total - next + WIDTH - 1) / WIDTH;
        b.start = next, b.vectors = left < most ? left : most;
        next += b.vectors * WIDTH;
        done = execute_any(program, registers, held, &b, in_place);
        if (next < total && slr_interrupted_after((double)total * program->length)) break;
    }
    if (held != addresses) free((void *)held);
    return done;
}
