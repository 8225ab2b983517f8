/* A traced function: straight-line arithmetic on registers, each of which holds many points.
 *
 * It always computes in float64, so that an input such as a time keeps its digits. A truth value
 * is 0 or 1. Each operation has the name and the corner values of NumPy's.
 */
#ifndef SLR_PROGRAM_H
#define SLR_PROGRAM_H

/* out <- op(a, b, c), of registers. In the first group `a` and `b` are indices instead, but for
 * what `result` and `require` read. A `k` in a name stands for the instruction's number. A
 * product is rounded before it is added to or taken from the last operand, as it is in NumPy.
 * `is_index` is whether a is one of the whole numbers from 0 to b - 1. */
#define SLR_VECTOR_OPERATIONS(X)                                                              \
    X(state) X(seed) X(input) X(k) X(result) X(require)                                       \
    X(add) X(subtract) X(multiply) X(divide) X(add_k) X(k_subtract) X(multiply_k) X(divide_k) \
    X(k_divide) X(negative) X(absolute) X(sqrt) X(half_power) X(less) X(less_equal) X(equal)  \
    X(not_equal) X(where) X(maximum) X(minimum) X(scale) X(sincos) X(sinc) X(arctan2)         \
    X(hypot) X(exp) X(log) X(tanh) X(is_index) X(add_product) X(subtract_product)             \
    X(add_k_product) X(k_add_product) X(k_subtract_product)

/* These go a point at a time, through the C library. */
#define SLR_UNARY_OPERATIONS(X)                                                               \
    X(tan, tan) X(arcsin, asin) X(arccos, acos) X(sinh, sinh) X(cosh, cosh)                   \
    X(arcsinh, asinh) X(arccosh, acosh) X(arctanh, atanh) X(exp2, exp2) X(expm1, expm1)       \
    X(log2, log2) X(log10, log10) X(log1p, log1p) X(cbrt, cbrt)                               \
    X(floor, floor) X(ceil, ceil) X(trunc, trunc) X(rint, rint) X(erf, erf) X(erfc, erfc)
#define SLR_BINARY_OPERATIONS(X)                                                              \
    X(power, pow) X(fmod, fmod) X(remainder, floored_remainder)                               \
    X(floor_divide, floored_quotient) X(copysign, copysign) X(logaddexp, log_of_sum)

#define SLR_OPERATION_NAME(name) #name " "
#define SLR_LIBRARY_NAME(name, function) #name " "
/* In the order of their codes. */
#define SLR_OPERATION_NAMES                     \
    SLR_VECTOR_OPERATIONS(SLR_OPERATION_NAME)   \
    SLR_UNARY_OPERATIONS(SLR_LIBRARY_NAME) SLR_BINARY_OPERATIONS(SLR_LIBRARY_NAME)

typedef struct {
    int operation, out, a, b, c;
    int entry; /* of the function's result that `out` is, or -1 */
    double k;
} slr_instruction;

/* The callback's data. A `derivative` is run for each point and each axis, which `seed` marks. */
typedef struct {
    const slr_instruction *code;
    int length, registers;
    int states; /* the leading instructions that are `state` */
    int derivative;
    int single; /* the callback's points and results are float32 */
} slr_program;

#endif
