/* The kernel table: all the matrix arithmetic that the recursion asks for.
 *
 * A kernel works on `lanes` independent problems at once. Entry (i, j) of lane l
 * is element i * row_step + j * col_step + l. A *standard* matrix is stored by
 * columns with row_step == lanes; with one lane, its columns are padded to a whole
 * number of vectors. Arguments are standard unless marked "any strides".
 *
 * A factor L stands for the covariance L L'. It is lower triangular, with zeros
 * stored above a diagonal that is never negative. Outputs do not overlap inputs.
 * A large kernel returns early if it is interrupted: see interrupt.h.
 */
#ifndef SLR_KERNELS_H
#define SLR_KERNELS_H

#include <stddef.h>

typedef struct {
    void *data;
    int rows, cols, lanes;
    int single; /* float32, else float64 */
    ptrdiff_t row_step, col_step;
} slr_matrix;

/* Sigma points for N(0, I). The centre, if asked for, is the last point. */
typedef struct {
    int count; /* points other than the centre */
    int centred;
    int padded; /* with one lane, copies of the centre fill each row of points to whole vectors */
    /* A general rule: count x n nodes by rows, their weights, and the weights' roots. */
    const double *nodes, *weights, *root_weights;
    /* With no nodes, points 2j and 2j + 1 are +-radius on axis j, for the first count / 2
     * axes. Together they weigh `outer`; `gamma` weighs the mean's offset in the residual. */
    double radius, outer, gamma;
} slr_points;

typedef struct {
    int count;
    const int *index;
} slr_indices;

/* Entry (row, col) of a matrix is `scale` times entry (i, j) of another. */
typedef struct {
    int row, col, i, j;
    double scale;
} slr_entry;

typedef struct {
    slr_matrix mean, chol;
    slr_matrix stored; /* the mean's chart, which has no rows unless there are rotations */
} slr_belief;

/* Lemma 1's reversed conditional: the whitened state of the step before, given this one's u, is
 *     offset + slope u + noise e. */
typedef struct {
    slr_matrix offset, slope, noise;
} slr_reverse;

/* Corollary 1's regression about a centre:  value + slope (x - centre) + noise e. */
typedef struct {
    const slr_matrix *value, *slope, *noise;
} slr_fit;

/* All that an update's mean needs of its factors. With the S and K of `invert`: */
typedef struct {
    slr_matrix chol;        /* S */
    slr_matrix state, reverse; /* L K, and the reversed conditional's slope times K */
    /* The pivots of the posterior and of the sensor's noise. Padding, and a row of zeros, have
     * infinity. */
    slr_matrix state_pivots, sensor_pivots;
} slr_gain;

/* An update of  x = mean + L u  by  y = value + cross u + noise e.  Its results follow the gap. */
typedef struct {
    const slr_belief *state;
    const slr_matrix *lost_before; /* as for `advance` */
    const slr_reverse *reverse;    /* or NULL */
    const slr_matrix *value, *cross, *noise;
    const slr_matrix *innovation;

    const slr_matrix *whitened; /* S^-1 innovation */
    const slr_gain *gain;
    const slr_belief *posterior;
    const slr_matrix *lost;
    const slr_reverse *next_reverse; /* apart from its noise, which stays */
    double *nis, *determinant; /* of S, by lane */
    void *scratch;
} slr_update;

/* Reflections blur a pivot that is a smaller share of its row than this. */
#define SLR_THICK 1e-3

enum { SLR_LEFT_LOWER = 1, SLR_RIGHT_LOWER = 2 };
enum { SLR_INVERSE = 1, SLR_TRANSPOSED = 2, SLR_FACTOR = 4 };
/* A rotation's symmetry: whether a sensor reads it, and the frames in which no blind axis is fixed.
 * Pickles hold these numbers. */
enum { SLR_READ = 1, SLR_NOT_BODY = 2, SLR_NOT_WORLD = 4 };

/* A step back, with u ~ N(a, U U') in `whitened`. The records are packed: `factors` holds L, the
 * reversed conditional's slope G and its noise N, and `means` holds m and its offset. */
typedef struct {
    const slr_belief *marginal, *whitened;
    const char *factors, *means;
} slr_backward;

typedef struct {
    int width;  /* elements in a vector */
    int margin; /* columns of scratch beyond those of the arguments */

    /* Whole steps. Each is quicker than its parts, and serves only the ordinary case: it returns 0
     * if some pivot is not well above `ratio` times its row and its mean, or a number is out of
     * range. The caller then composes the step from parts, with more care. */

    /* A filter's prediction from a function's values at a rule on the axes, by one QR:
     *     [noise, the values' weighted deviations] ~ [next.chol, 0].
     * It may read up to a vector past the last value. */
    int (*predict)(const slr_belief *next, const slr_matrix *noise, const slr_matrix *values,
                   const slr_points *rule, double ratio, void *scratch);
    /* An update's factors, by one QR. With the reversed conditional's slope G:
     *     [cross, noise; L, 0; G, 0] ~ [S, 0; L K, posterior.chol; G K, next_reverse.slope]. */
    int (*factorise)(const slr_update *update, double ratio);
    /* Its means and scores. It reads no factor but the gain, and fills `whitened` unless that has
     * been `solved` for. */
    int (*correct)(const slr_update *update, double ratio, int solved);

    /* A prediction from a regression:  [cross, noise; I, 0] ~ [next.chol, 0; slope, noise]  of the
     * reversed conditional, which may be NULL. Only small sizes. It may be NULL. */
    int (*marginalise)(const slr_belief *next, const slr_reverse *reverse, const slr_matrix *value,
                       const slr_matrix *cross, const slr_matrix *noise, double ratio);
    /* marginal.mean <- m + L a,  a <- offset + G a;  and `with_factors`,  marginal.chol <- L U,
     * U <- the factor of [N, G U].  Only small sizes. A ratio of 0 asks for no test. It may be NULL. */
    int (*smooth)(const slr_backward *step, int with_factors, double ratio, void *scratch);

    /* Their parts. */

    /* points <- mean + chol z for each node z. Points by rows; else any strides. */
    void (*spread)(const slr_matrix *points, const slr_matrix *mean, const slr_matrix *chol,
                   const slr_points *rule);
    /* The mean, the whitened slope B = dA W Z' and the weighted residuals E sqrt(W) of
     * Corollary 1, from a function's values at the points. Values by rows, and a general
     * rule's residuals too. Says whether the mean is finite. */
    int (*regress)(const slr_matrix *mean, const slr_matrix *slope, const slr_matrix *residual,
                   const slr_matrix *values, const slr_points *rule);
    /* Rounding moved each point from where `chol` put it. Add what it took from the slope in the
     * rows that follow their own component, where the loss would pile up step after step. */
    void (*unround)(const slr_matrix *slope, const slr_matrix *points, const slr_matrix *chol,
                    const slr_points *rule, void *scratch);
    /* shift <- state.mean - about.mean, and whether `about` is `thin` beside the state. */
    int (*compare)(const slr_matrix *shift, const slr_belief *state, const slr_belief *about,
                   double ratio);
    /* out.value <- value + slope shift,  cross <- slope chol. The noise is copied too, unless
     * `fit` is `out`. It is read from its lane `first` on. It declines all but small sizes. */
    int (*recentre)(const slr_fit *out, const slr_matrix *cross, const slr_fit *fit, int first,
                    const slr_matrix *shift, const slr_matrix *chol);
    /* chol <- the factor of [chol, columns diag(weights)], by one QR. Any strides.
     * `weights` is NULL, or in the table's precision and one vector longer than needed. */
    void (*absorb)(const slr_matrix *chol, const slr_matrix *columns, const void *weights,
                   void *scratch);
    /* Lemma 1 for v = slope u + chol e with u, e ~ N(0, I), by one QR:
     *     [slope, chol; I, 0] ~ [chol', 0; gain, rest]
     * overwrites chol and spoils slope. With gain NULL, only the marginal's factor. */
    void (*invert)(const slr_matrix *chol, const slr_matrix *slope, const slr_matrix *gain,
                   const slr_matrix *rest, void *scratch);
    /* x <- chol^-1 x for a column x; zero where a pivot is. */
    void (*solve)(const slr_matrix *x, const slr_matrix *chol, void *scratch);
    /* out <- x chol^-1; zero where a pivot is. Any strides in chol. */
    void (*divide)(const slr_matrix *out, const slr_matrix *x, const slr_matrix *chol,
                   void *scratch);
    /* out <- m, with each row divided by its entry in `units`. out may be m. */
    void (*rescale)(const slr_matrix *out, const slr_matrix *m, const slr_matrix *units);
    /* out <- base + left right. base is NULL for zero, and may be out. Any strides in right. */
    void (*multiply)(const slr_matrix *out, const slr_matrix *base, const slr_matrix *left,
                     const slr_matrix *right, int shape);
    /* out <- mean + chol shift, in compensated arithmetic: `lost_before` is what earlier sums lost
     * to rounding, and `lost` becomes the same for `out`. */
    void (*advance)(const slr_matrix *out, const slr_matrix *lost, const slr_matrix *mean,
                    const slr_matrix *lost_before, const slr_matrix *chol,
                    const slr_matrix *shift);
    /* Whether some pivot is not finite, or is not above `ratio` times the sum of its row's
     * magnitudes in `mean` and `beside`. A pivot of zero passes if its row in `beside` is zero.
     * `pivots` is NULL, or a column to copy them to. */
    int (*unresolved)(const slr_matrix *chol, const slr_matrix *mean, const slr_matrix *beside,
                      double ratio, const slr_matrix *pivots);

    /* Rotations. A *stored* column has a quaternion from each of the ascending `rotations`, and a
     * *flat* one has three entries e in its place, for  q Exp(e)  with q from the column `chart`.
     * Several columns are by rows; one may have any strides, and may be the chart itself. */

    /* Fills `stored`, and says whether some e is beyond a half turn. */
    int (*lift)(const slr_matrix *stored, const slr_matrix *flat, const slr_matrix *chart,
                const slr_indices *rotations);
    /* The reverse, for quaternions of any length and sign. One that is zero gives NaN. */
    void (*flatten)(const slr_matrix *flat, const slr_matrix *stored, const slr_matrix *chart,
                    const slr_indices *rotations);
    /* out <- a column's quaternions, of length 1 and with w >= 0. Its other rows stay. */
    void (*standardise)(const slr_matrix *out, const slr_matrix *stored,
                        const slr_indices *rotations);
    /* Multiply each rotation's three rows of m by the J of its entries e in `steps`, where
     * Exp(e + d) = Exp(e) Exp(J d) for small d; or by its inverse, its transpose or both. Any
     * strides. A factor is made triangular again by rotating its columns, and those of `reverse`,
     * which is standard or NULL. `symmetry` is NULL, or a column with each rotation's flags. If a
     * sensor reads it, J gives way to Exp(-e), which keeps d fixed in the world; or where that frame
     * is ruled out and the body's is not, to the identity. */
    void (*reset)(const slr_matrix *m, const slr_matrix *reverse, const slr_matrix *steps,
                  const slr_indices *rotations, const slr_matrix *symmetry, int how);

    /* The mean of a mixture, whose weights are a column that sums to 1. Its factor is that of
     * [out.chol, columns], with n + 1 columns for each part after the first. */
    void (*blend)(const slr_belief *out, const slr_matrix *columns, const slr_belief *parts,
                  const slr_matrix *weights, const slr_indices *angles);
    /* m <- m axes, with the orthogonal `axes` that make the columns of a square m orthogonal. */
    void (*orthogonalise)(const slr_matrix *m, const slr_matrix *axes);

    /* The rest take any strides. */

    /* out <- a - b, for columns. */
    void (*subtract)(const slr_matrix *out, const slr_matrix *a, const slr_matrix *b);
    /* out <- the norms of a factor's rows: the standard deviations. */
    void (*deviations)(const slr_matrix *out, const slr_matrix *chol);
    /* Whether every entry is finite. */
    int (*finite)(const slr_matrix *m);
    /* Whether some entry is further than `limit` from the last of its row. */
    int (*scattered)(const slr_matrix *m, double limit);
    /* Whether some pivot is at most `ratio` times its row's largest entry in `beside` and
     * `mean` (which may be NULL) together. */
    int (*thin)(const slr_matrix *chol, const slr_matrix *beside, const slr_matrix *mean,
                double ratio);

    /* Some entries of a standard matrix, from another. */
    void (*place)(const slr_matrix *out, const slr_matrix *m, const slr_entry *entries, int count);
    void (*copy)(const slr_matrix *out, const slr_matrix *m);
    /* To and from a record with no padding: by columns, lanes fastest, and the lower
     * triangle alone if `lower`. Both return the end of what they touched. */
    char *(*pack)(char *record, const slr_matrix *m, int lower);
    char *(*unpack)(char *record, const slr_matrix *m, int lower);
    /* The same for a mean and then its factor; and for the two records of a step back. */
    char *(*pack_belief)(char *record, const slr_belief *belief);
    char *(*unpack_belief)(char *record, const slr_belief *belief);
    char *(*pack_step)(char *factors, char *means, const slr_belief *state,
                       const slr_reverse *reverse);
    /* One lane, to a C-ordered array; and the same with rows that are `step` elements apart. */
    void (*store)(void *array, const slr_matrix *m, int lane);
    void (*store_apart)(void *array, ptrdiff_t step, const slr_matrix *m, int lane);
    /* Each standard lane whose start is not negative, to matrix  starts[lane] + index  of such. */
    void (*store_lanes)(void *array, const slr_matrix *m, const ptrdiff_t *starts, ptrdiff_t index);
    /* Each lane of some records, to an array of its own if that is not NULL. */
    void (*scatter)(char **arrays, const char *records, ptrdiff_t entries, int lanes);
} slr_kernels;

static inline size_t slr_itemsize(int single) { return single ? sizeof(float) : sizeof(double); }

/* Lanes read and write their tracks side by side, in more streams than the CPU follows. */
static inline void slr_prefetch(const void *address, size_t ahead) {
#ifdef __GNUC__
    __builtin_prefetch((const void *)((size_t)address + ahead));
#else
    (void)address, (void)ahead;
#endif
}

static inline double slr_get(const slr_matrix *m, int i, int j, int lane) {
    ptrdiff_t at = i * m->row_step + j * m->col_step + lane;
    return m->single ? (double)((const float *)m->data)[at] : ((const double *)m->data)[at];
}

static inline void slr_put(const slr_matrix *m, int i, int j, int lane, double value) {
    ptrdiff_t at = i * m->row_step + j * m->col_step + lane;
    if (m->single)
        ((float *)m->data)[at] = (float)value;
    else
        ((double *)m->data)[at] = value;
}

#endif
