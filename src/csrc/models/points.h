/* Reading and writing a callback's points a vector at a time. `left` counts the points that
 * remain; a short last vector repeats the final one. */
#ifndef SLR_POINTS_H
#define SLR_POINTS_H

#include "../models.h"
#include "../simd.h"

#define MODEL(name)                                                                    \
    static int name(int count, int n, int size, const void *points,                    \
                    const double *const *inputs, void *results, void *data)

#define EACH_VECTOR(p, left, count) \
    for (int p = 0, left = (count); left > 0; p += WIDTH, left -= WIDTH)

INLINE vec take(const real *from, int left) {
    if (left >= WIDTH) return *(const vec *)from;
    vec x = vec_splat(0);
    for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = from[e < left ? e : left - 1];
    return x;
}

INLINE void give(real *to, vec x, int left) {
    if (left >= WIDTH)
        *(vec *)to = x;
    else
        for (int e = 0; e < WIDTH; e++)
            if (e < left) to[e] = ELEMENT(x, e);
}

/* Entry k of the model's only input from point p on; `fixed` if it has none. */
INLINE vec setting(const double *const *inputs, int k, double fixed, int p, int left) {
    vec x = vec_splat((real)fixed);
    if (inputs)
        for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = (real)inputs[p + (e < left ? e : left - 1)][k];
    return x;
}

#endif
