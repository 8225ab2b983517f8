/* Range and bearing from a radar.
 *
 * Arguments: the two components of the state that hold the position, and the radar's coordinates.
 */
#include "points.h"
#include "../trig.h"

MODEL(range_bearing) {
    const real *x = points;
    real *out = results;
    if (size != 2 || WHOLE(0) >= n || WHOLE(1) >= n) return 0;
    EACH_VECTOR(p) {
        const vec east = take(x + (ptrdiff_t)WHOLE(0) * count + p, left) - ARGUMENT(2);
        const vec north = take(x + (ptrdiff_t)WHOLE(1) * count + p, left) - ARGUMENT(3);
        const vec square = east * east + north * north;
        vec distance = vec_sqrt(square);
        if (vec_any((square < SQUARE_MIN) | (square > SQUARE_MAX)))
            for (int e = 0; e < WIDTH; e++)
                ELEMENT(distance, e) = (real)hypot(ELEMENT(east, e), ELEMENT(north, e));
        give(out + p, distance, left);
        give(out + count + p, arctangent(north, east), left);
    }
    return 1;
}
