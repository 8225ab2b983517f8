/* Range and bearing from a sensor.
 *
 * Arguments: the number of dimensions d, the d components of the state that hold the position,
 * and the sensor's d coordinates.
 */
#include "points.h"
#include "../trig.h"

#define OFFSET(axis, d) \
    (take((const real *)points + (ptrdiff_t)WHOLE(1 + (axis)) * count + p, left) - ARGUMENT(1 + (d) + (axis)))

INLINE int readable(const void *data, int n) {
    for (int axis = 0; axis < WHOLE(0); axis++)
        if (WHOLE(1 + axis) >= n) return 0;
    return 1;
}

INLINE void distances(const void *points, int count, const void *data,
                      const double *const *inputs, real *out, int d, int left) {
    EACH_VECTOR(p) {
        vec square = vec_splat(0);
        for (int axis = 0; axis < d; axis++) {
            const vec step = OFFSET(axis, d);
            square += step * step;
        }
        vec distance = vec_sqrt(square);
        if (vec_any((square < SQUARE_MIN) | (square > SQUARE_MAX))) {
            distance = vec_splat(0);
            for (int axis = 0; axis < d; axis++) {
                vec step = OFFSET(axis, d);
                for (int e = 0; e < WIDTH; e++)
                    ELEMENT(distance, e) = (real)hypot(ELEMENT(distance, e), ELEMENT(step, e));
            }
        }
        give(out + p, distance, left);
    }
}

INLINE void bearings(const void *points, int count, const void *data, const double *const *inputs,
                     real *out, int left) {
    EACH_VECTOR(p) {
        const vec east = OFFSET(0, 2), north = OFFSET(1, 2);
        /* An infinite offset has an angle, but comes only of bad input: let it show as NaN. */
        give(out + p, arctangent(north, east) + (0 * east + 0 * north), left);
    }
}

MODEL(range) {
    if (size != 1 || !readable(data, n)) return 0;
    if (WHOLE(0) == 2)
        distances(points, count, data, inputs, results, 2, left);
    else
        distances(points, count, data, inputs, results, WHOLE(0), left);
    return 1;
}

MODEL(bearing) {
    if (size != 1 || !readable(data, n)) return 0;
    bearings(points, count, data, inputs, results, left);
    return 1;
}

MODEL(range_bearing) {
    if (size != 2 || !readable(data, n)) return 0;
    distances(points, count, data, inputs, results, 2, left);
    bearings(points, count, data, inputs, (real *)results + count, left);
    return 1;
}
