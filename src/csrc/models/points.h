/* Reading and writing a callback's points a vector at a time. */
#ifndef SLR_POINTS_H
#define SLR_POINTS_H

#include "../models.h"
#include "../simd.h"

#define MODEL_PARAMETERS                                                             \
    int count, int n, int size, const void *restrict points,                         \
        const double *const *restrict inputs, void *restrict results, void *restrict data

/* Begins a callback. Its body is compiled apart for whole vectors, with an input and without,
 * so that those loops have no branches. `left` is the number of points in a vector. */
#define MODEL(name)                                                                   \
    INLINE int name##_of(MODEL_PARAMETERS, int left);                                 \
    static int name(MODEL_PARAMETERS) {                                               \
        if (count < WIDTH) return name##_of(count, n, size, points, inputs, results, data, count); \
        if (inputs) return name##_of(count, n, size, points, inputs, results, data, WIDTH);        \
        return name##_of(count, n, size, points, NULL, results, data, WIDTH);         \
    }                                                                                 \
    INLINE int name##_of(MODEL_PARAMETERS, int left)

/* The last vector ends at the last point, and so may repeat some. */
#define EACH_VECTOR(p)                                                          \
    for (int next_ = 0, p = 0; next_ < count;                                   \
         next_ += WIDTH, p = next_ < count - left ? next_ : count - left)

/* Entry k of the model's only input from point p on; `fixed` if it has none. */
INLINE vec setting(const double *const *inputs, int k, double fixed, int p, int left) {
    vec x = vec_splat((real)fixed);
    if (inputs)
        for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = (real)inputs[p + (e < left ? e : left - 1)][k];
    return x;
}

#endif
