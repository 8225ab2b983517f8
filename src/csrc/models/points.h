/* Reading and writing a callback's points a vector at a time. */
#ifndef SLR_POINTS_H
#define SLR_POINTS_H

#include "../models.h"
#include "../simd.h"

#define MODEL_PARAMETERS                                                             \
    int count, int n, int size, const void *restrict points,                         \
        const double *const *restrict inputs, void *restrict results, void *restrict data

/* One track's points are too few for 512 bits, and were stored in narrower vectors. */
#if VECTORS && SLR_BYTES == 64
#define TRY_NARROW(name)                                                                      \
    extern int JOIN(name, avx2, PRECISION)(MODEL_PARAMETERS);                                 \
    if (count <= 2 * WIDTH || count % WIDTH)                                                  \
    return JOIN(name, avx2, PRECISION)(count, n, size, points, inputs, results, data)
#else
#define TRY_NARROW(name) (void)0
#endif

/* Begins a callback. Its body is compiled apart for whole vectors, with inputs and without,
 * so that those loops have no branches. `left` is the number of points in a vector. */
#define MODEL(name)                                                                   \
    INLINE int name##_of(MODEL_PARAMETERS, int left);                                 \
    int EXPORTED(name)(MODEL_PARAMETERS) {                                            \
        TRY_NARROW(name);                                                             \
        if (count < WIDTH) return name##_of(count, n, size, points, inputs, results, data, count); \
        if (inputs) return name##_of(count, n, size, points, inputs, results, data, WIDTH);        \
        return name##_of(count, n, size, points, NULL, results, data, WIDTH);         \
    }                                                                                 \
    INLINE int name##_of(MODEL_PARAMETERS, int left)

/* The last vector ends at the last point, and so may repeat some. */
#define EACH_VECTOR(p)                                                          \
    for (int next_ = 0, p = 0; next_ < count;                                   \
         next_ += WIDTH, p = next_ < count - left ? next_ : count - left)

/* A callback's data is an array of these: each is a number, or else an entry of an input. */
typedef struct {
    double value;
    int input, entry; /* `input` is -1 for a number */
} slr_argument;

/* Argument k, from point p on. */
INLINE vec argument(const void *data, const double *const *inputs, int count, int k, int p,
                    int left) {
    const slr_argument *own = (const slr_argument *)data + k;
    vec x = vec_splat((real)own->value);
    if (inputs && own->input >= 0) {
        const double *const *given = inputs + (ptrdiff_t)own->input * count + p;
        for (int e = 0; e < WIDTH; e++) ELEMENT(x, e) = (real)given[e < left ? e : left - 1][own->entry];
    }
    return x;
}
#define ARGUMENT(k) argument(data, inputs, count, k, p, left)

/* One that is a whole number, such as a size, has that for its `entry` too. */
#define WHOLE(k) (((const slr_argument *)data)[k].entry)

#endif
