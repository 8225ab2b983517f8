/* ${name}: a square-root filter in ${real}, exported by sqrtslr. It needs only <math.h>, takes no
 * memory but the stack, and keeps nothing outside its state. Do not build it with -ffast-math.
 *
 * Rule: ${rule}.
 * State:
${layout}
 */
#ifndef ${NAME}_H_INCLUDED
#define ${NAME}_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_SIZE ${size} /* the numbers in a mean */
#define ${NAME}_DOF ${dof} /* the rows of a factor */
#define ${NAME}_STACK ${stack} /* bytes: an allowance for any one call, when optimised */

/* What a step returns. Unless that is 0, it has changed neither the state nor the report. */
enum {
    ${NAME}_OK = 0,
    ${NAME}_BAD_MEASUREMENT = 1, /* y has an infinity, or a quaternion that is zero or partly NaN */
    ${NAME}_MODEL_FAILED = 2, /* as for a negative dt or std, or an index out of range */
    ${NAME}_NOT_FINITE = 3, /* an input, a function's value or the result is not finite */
    ${NAME}_CONTRADICTION = 4 /* a component with no noise cannot have the measured value */
};

/* Bits of `warnings`, which stay set until you clear them. The estimate may be inaccurate. */
enum {
    ${NAME}_UNRESOLVED = 1, /* a state's or a sensor's deviation was near its mean's rounding */
    ${NAME}_HALF_TURN = 2 /* an angle's or a rotation's sigma points were over a half turn away */
};

/* N(mean, chol chol'). After ${name}_init you may set both; keep zeros above the diagonal. */
typedef struct {
    ${real} mean[${NAME}_SIZE];
    ${real} chol[${NAME}_DOF][${NAME}_DOF];
    int warnings;
    int frames[${frames}]; /* private: what the sensors have shown of each rotation */
} ${name}_state;

typedef struct {
    ${real} innovation[${reported}]; /* y less its prediction; NaN if missing */
    ${real} nis; /* NaN if nothing was measured */
    ${real} log_likelihood; /* without any sensor that its own gate refused, if others remain */
    int rejected; /* a gate turned away all of y, or some sensor's part of it */
} ${name}_report;

/* Start at the prior. ${first} */
void ${name}_init(${name}_state *s);

${declarations}
#ifdef __cplusplus
}
#endif

#endif
