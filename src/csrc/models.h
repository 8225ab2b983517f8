/* The compiled models, as callbacks of the kind that users write. */
#ifndef SLR_MODELS_H
#define SLR_MODELS_H

/* Evaluates a function at `count` points. Component i of point p is x[i * count + p], entry e of
 * its result is out[e * count + p], and inputs[k * count + p] points at its input k.
 * x and out are float or double. Returns 1 for success. */
typedef int (*slr_callback)(int count, int n, int size, const void *x, const double *const *inputs,
                            void *out, void *data);

typedef struct {
    const char *name; /* NULL ends a list */
    slr_callback call;
} slr_model;

#endif
