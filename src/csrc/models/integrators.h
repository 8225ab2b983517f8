/* Chains of integrators, one on each of d axes. The state is all their ends, then all the links
 * before those, and so on.
 *
 * Arguments: the chains' length, d, dt, and for the noise each axis's intensity.
 */
#include <string.h>

#include "points.h"

MODEL(chain_matrix) {
    const int length = WHOLE(0), d = WHOLE(1);
    const ptrdiff_t width = length * d;
    (void)n, (void)points;
    memset(results, 0, sizeof(real) * size * count);
    EACH_VECTOR(p) {
        const vec dt = ARGUMENT(2), terms[] = {vec_splat(1), dt, (real)0.5 * dt * dt};
        if (vec_any(dt < 0)) return 0;
        for (int i = 0; i < length; i++)
            for (int j = i; j < length; j++)
                for (int axis = 0; axis < d; axis++)
                    give((real *)results + ((i * d + axis) * width + j * d + axis) * count + p,
                         terms[j - i], left);
    }
    return 1;
}

MODEL(chain_noise) {
    /* By length, the factor for one axis with an intensity and a step of 1. */
    const double units[3][3][3] = {
        {{1}},
        {{1 / sqrt(3)}, {sqrt(3) / 2, 0.5}},
        {{1 / sqrt(20)}, {sqrt(5) / 4, 1 / sqrt(48)}, {sqrt(5) / 3, 1 / sqrt(3), 1 / 3.}},
    };
    const int length = WHOLE(0), d = WHOLE(1);
    const ptrdiff_t width = length * d;
    (void)n, (void)points;
    memset(results, 0, sizeof(real) * size * count);
    EACH_VECTOR(p) {
        const vec dt = ARGUMENT(2), root_dt = vec_sqrt(dt);
        for (int axis = 0; axis < d; axis++) {
            const vec intensity = ARGUMENT(3 + axis);
            if (vec_any((dt < 0) | (intensity < 0))) return 0;
            vec scale = intensity * root_dt;
            for (int i = length - 1; i >= 0; i--, scale *= dt)
                for (int j = 0; j <= i; j++)
                    give((real *)results + ((i * d + axis) * width + j * d + axis) * count + p,
                         (real)units[length - 1][i][j] * scale, left);
        }
    }
    return 1;
}
