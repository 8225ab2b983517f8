/* Exported by sqrtslr: the filter's steps, and after them the model. See ${name}.h. */
#include "${name}.h"

#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NaN marks what is missing, so this file cannot be built with -ffast-math"
#endif

typedef ${real} real;
typedef ${name}_state State;
typedef ${name}_report Report;

#define MATH(function) ${math}
#define EPSILON ${epsilon}
#define PI ${pi}
#define RADIUS ${radius} /* of the farthest sigma point */
#define KINDS "${kinds}"

enum {
    SIZE = ${size}, DOF = ${dof}, ROTATIONS = ${rotations},
    QUATERNIONS = ${quaternions}, /* whether the state or a sensor has any */
    JOINT = ${joint}, /* the state's rows, and the most noises that enter a function */
    SIDE = ${side}, /* the most rows of a value, or of a noise */
    NOISES = ${noises}, /* the most columns of a noise */
    WIDE = 2 * JOINT + 1, REPORTED = ${reported}
};
enum {
    UNUSABLE = ${NAME}_BAD_MEASUREMENT, UNDEFINED = ${NAME}_MODEL_FAILED,
    NONFINITE = ${NAME}_NOT_FINITE, CONTRADICTED = ${NAME}_CONTRADICTION,
    UNRESOLVED = ${NAME}_UNRESOLVED, HALFTURN = ${NAME}_HALF_TURN
};

typedef struct {
    const real ${inputs};
} Inputs;
