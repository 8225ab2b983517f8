/* ---- What describes a model. Each of its functions returns 0 where it has no value. ---- */

/* One sensor of a stack, or else the whole conditional: N(mean(x, w), G G'). */
typedef struct {
    int (*mean)(const real *x, const real *w, const Inputs *in, real *out);
    int (*slope)(const real *x, const real *dx, const real *dw, const Inputs *in, real *out);
    int (*noise)(const real *x, const Inputs *in, real *G);
    int size, rows;    /* of its mean, and of a factor */
    int entering;      /* the size of w, which G then describes; 0 if the noise is added */
    int columns;       /* of G */
    int lower, varies; /* G is a lower triangle; G depends on the state */
    const real *gate;  /* the largest NIS by the number of measured rows, or 0 */
} Part;

/* Points for the whitened state and w, of which the first `reach` components matter. */
typedef struct {
    int reach, points;
    const real *nodes; /* each point's weight and then its components; or 0 for pairs on the axes */
    real radius, centre, gamma; /* of the pairs; the weights of the centre and of the mean */
} Rule;

typedef struct {
    const Part *parts;
    int count, size, rows, entering;
    const char *kinds;
    int by_slope; /* it is linear, or the rule is Taylor's */
    Rule rule;
    /* What each row shows of each rotation: alone, and with the row before it. */
    const unsigned char *frames;
    const real *gate;
} Conditional;
