/* A matrix whose entries are multiples of powers of the time step, which is the input. The
 * transition of a chain of integrators is one, and so is the factor of its noise.
 *
 * data: for each entry, a coefficient and twice its exponent, an integer below HALF_POWERS.
 */
#include "points.h"

#define HALF_POWERS 6

MODEL(step_powers) {
    const double *terms = data;
    (void)n, (void)points;
    EACH_VECTOR(p) {
        const vec dt = setting(inputs, 0, 0, p, left);
        if (vec_any(dt < 0)) return 0;
        vec power[HALF_POWERS] = {vec_splat(1), vec_sqrt(dt)};
        for (int k = 2; k < HALF_POWERS; k++) power[k] = power[k - 2] * dt;
        for (ptrdiff_t e = 0; e < size; e++)
            give((real *)results + e * count + p, (real)terms[2 * e] * power[(int)terms[2 * e + 1]],
                 left);
    }
    return 1;
}
