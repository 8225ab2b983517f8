/* Position, range and bearing from a sensor.
 *
 * data: the number of dimensions d, the d components of the state that hold the position, and
 * the sensor's d coordinates (unless they are the input).
 */
#include "points.h"
#include "../trig.h"

INLINE vec offset(const real *x, int count, const double *fixed, const double *const *inputs,
                  int axis, int p, int left) {
    const int dimensions = (int)fixed[0], component = (int)fixed[1 + axis];
    return take(x + (ptrdiff_t)component * count + p, left) -
           setting(inputs, axis, fixed[1 + dimensions + axis], p, left);
}

INLINE int readable(const double *fixed, int n) {
    for (int axis = 0; axis < (int)fixed[0]; axis++)
        if (fixed[1 + axis] >= n) return 0;
    return 1;
}

MODEL(relative_position) {
    const double *fixed = data;
    if (size != (int)fixed[0] || !readable(fixed, n)) return 0;
    for (int axis = 0; axis < size; axis++)
        EACH_VECTOR(p)
            give((real *)results + (ptrdiff_t)axis * count + p,
                 offset(points, count, fixed, inputs, axis, p, left), left);
    return 1;
}

INLINE void distances(const real *points, int count, const double *fixed,
                      const double *const *inputs, real *results, int dimensions, int left) {
    EACH_VECTOR(p) {
        vec square = vec_splat(0);
        for (int axis = 0; axis < dimensions; axis++) {
            const vec step = offset(points, count, fixed, inputs, axis, p, left);
            square += step * step;
        }
        vec distance = vec_sqrt(square);
        if (vec_any((square < SQUARE_MIN) | (square > SQUARE_MAX))) {
            distance = vec_splat(0);
            for (int axis = 0; axis < dimensions; axis++) {
                vec step = offset(points, count, fixed, inputs, axis, p, left);
                for (int e = 0; e < WIDTH; e++)
                    ELEMENT(distance, e) = (real)hypot(ELEMENT(distance, e), ELEMENT(step, e));
            }
        }
        give(results + p, distance, left);
    }
}

MODEL(range) {
    const double *fixed = data;
    if (size != 1 || !readable(fixed, n)) return 0;
    if (fixed[0] == 2)
        distances(points, count, fixed, inputs, results, 2, left);
    else
        distances(points, count, fixed, inputs, results, (int)fixed[0], left);
    return 1;
}

MODEL(bearing) {
    const double *fixed = data;
    if (size != 1 || fixed[0] != 2 || !readable(fixed, n)) return 0;
    EACH_VECTOR(p) {
        const vec east = offset(points, count, fixed, inputs, 0, p, left);
        const vec north = offset(points, count, fixed, inputs, 1, p, left);
        /* An infinite offset has an angle, but comes only of bad input: let it show as NaN. */
        give((real *)results + p, arctangent(north, east) + (0 * east + 0 * north), left);
    }
    return 1;
}

MODEL(range_bearing) {
    (void)left;
    return size == 2 && range(count, n, 1, points, inputs, results, data) &&
           bearing(count, n, 1, points, inputs, (real *)results + count, data);
}
