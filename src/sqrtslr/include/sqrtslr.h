/* The C interface of sqrtslr, for C99 and C++. sqrtslr.get_include() names this folder.
 *
 * Link against nothing: include <Python.h> and then this file, call sqrtslr_import() when your
 * module is initialised, and keep the table. A file that is handed the table needs no Python.h.
 *
 * Storage.    Arrays are contiguous, by rows. A `void *` array holds the workspace's dtype. A
 *             `chol` is a full square L with covariance L L': zero above its diagonal, and not
 *             negative on it. Outputs must not overlap one another or the inputs.
 * Rotations.  A rotation is a quaternion (x, y, z, w) in a mean, in y and in a Jacobian. In a chol,
 *             a noise, a slope, an innovation and its weights it has three entries instead, so
 *             there the sizes n and m below are one less for each rotation.
 * Structs.    Zero a struct, set its `struct_size` to its sizeof, and fill in what you need.
 *             Later versions add fields at the end, and zero is always their default.
 * Ownership.  open() copies all that it is given, but for the callbacks and their data, which
 *             must last until close(). No other call keeps a pointer.
 * Threads.    Only open_model() needs the GIL. A workspace serves one thread at a time,
 *             and runs its callbacks on that thread. Separate workspaces share nothing.
 */
#ifndef SQRTSLR_H
#define SQRTSLR_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Rises whenever a function, a field or a constant is added. */
#define SQRTSLR_API_VERSION 5

/* Statuses. status_text() describes each, and later versions may add more. */
enum {
    SQRTSLR_OK = 0,
    SQRTSLR_NO_MEMORY = 1,
    SQRTSLR_NO_LAPACK = 2,
    /* An argument was refused, and nothing was computed. */
    SQRTSLR_NULL_ARGUMENT = 10,
    SQRTSLR_BAD_STRUCT_SIZE = 11,
    SQRTSLR_BAD_SIZE = 12,
    SQRTSLR_BAD_MEAN = 13,
    SQRTSLR_BAD_JACOBIAN = 14,
    SQRTSLR_BAD_NOISE = 15,
    SQRTSLR_BAD_ANGLES = 16,
    SQRTSLR_BAD_RULE = 17,
    SQRTSLR_BAD_OPTION = 18,
    SQRTSLR_BAD_STATE = 19,
    SQRTSLR_NO_CONDITIONAL = 20,
    SQRTSLR_BUSY = 21,
    SQRTSLR_BAD_ROTATIONS = 22,
    SQRTSLR_BAD_MODEL = 23,
    /* The computation stopped, and report() says where. */
    SQRTSLR_CALLBACK_FAILED = 40,
    SQRTSLR_NOT_FINITE = 41,
    SQRTSLR_NEGATIVE = 42,
    SQRTSLR_NOT_LOWER = 43,
    SQRTSLR_NOT_SYMMETRIC = 44,
    SQRTSLR_NOT_SEMIDEFINITE = 45,
    SQRTSLR_BAD_MEASUREMENT = 46,
    SQRTSLR_CONTRADICTION = 47,
    SQRTSLR_OVERFLOW = 48,
    SQRTSLR_BAD_QUATERNION = 49
};

/* Evaluates a function at `count` points. Component i of point p is x[i * count + p], entry e of
 * the `size` in its result goes to out[e * count + p], and inputs[k * count + p] points at its
 * input k. Points may belong to different rows. Returns 1 for success, and else 0.
 * sqrtslr.Conditional takes the same functions. */
typedef int (*sqrtslr_callback)(int count, int n, int size, const double *x,
                                const double *const *inputs, double *out, void *data);
typedef int (*sqrtslr_callback_f32)(int count, int n, int size, const float *x,
                                    const double *const *inputs, float *out, void *data);

/* Kinds of term. */
enum {
    SQRTSLR_CONSTANT = 1,       /* `constant` */
    SQRTSLR_INPUT = 2,          /* the conditional's input number `input`, from 0 */
    SQRTSLR_INPUT_FUNCTION = 3, /* a callback that ignores x, and is called once for a step */
    SQRTSLR_STATE_FUNCTION = 4  /* a callback of x, and of the inputs if it likes */
};

/* Where a mean, a Jacobian or a noise comes from. Either callback serves both precisions. */
typedef struct {
    int kind, input;
    const double *constant;
    sqrtslr_callback function;
    sqrtslr_callback_f32 function_f32;
    void *data;
} sqrtslr_term;

/* Forms of noise, and what the term then gives. */
enum {
    SQRTSLR_STD = 1,      /* size standard deviations */
    SQRTSLR_VARIANCE = 2, /* size variances */
    SQRTSLR_CHOL = 3,     /* size x size, lower triangular */
    SQRTSLR_FACTOR = 4,   /* size x noise_columns: any G with covariance G G' */
    SQRTSLR_COV = 5       /* size x size, positive semidefinite */
};

/* N(mean(x), noise(x)), from n components to `size`. */
typedef struct {
    size_t struct_size;
    int n, size;
    sqrtslr_term mean;     /* a state function gives the mean; other kinds a matrix, size x n */
    const double *offset;  /* optional: size numbers added to that matrix times x */
    sqrtslr_term jacobian; /* optional: a state function, size x n, for SQRTSLR_TAYLOR */
    sqrtslr_term noise;
    int noise_form, noise_columns;
    int angle_count, input_count;
    const int *angles;      /* components of the output; a transition's are the state's */
    const int *input_sizes; /* the doubles that each input has for one step */
    /* From version 3. */
    double dof; /* if not 0, an observation's noise is Student's t, with `noise` as its scale */
    /* From version 4. */
    int rotation_count;
    const int *rotations; /* where the output's quaternions begin, in ascending order */
    /* If not 0, `noise` describes a w of this size, which is not added. The mean and the Jacobian
     * are then functions of n + noise_size components: the state's, and then those of w. */
    int noise_size;
} sqrtslr_conditional;

enum { SQRTSLR_FLOAT64 = 0, SQRTSLR_FLOAT32 = 1 };
enum { SQRTSLR_AUTO = 0, SQRTSLR_NATIVE = 1, SQRTSLR_LAPACK = 2 };
enum {
    SQRTSLR_SPHERICAL_RADIAL = 0,
    SQRTSLR_UNSCENTED = 1,
    SQRTSLR_CUBATURE = 2,
    SQRTSLR_TAYLOR = 3
};

typedef struct {
    size_t struct_size;
    int dtype, backend, rule;
    int update_iterations;     /* regressions in each update, up to 1000; 0 stands for 1 */
    double alpha, beta, kappa; /* SQRTSLR_UNSCENTED */
    ptrdiff_t node_count;      /* SQRTSLR_CUBATURE: exact to degree 2 for N(0, I) */
    const double *nodes;       /* node_count x (n + the larger noise_size) */
    const double *weights;     /* node_count, positive */
    const double *gate;        /* optional: the largest NIS with 1, ..., m components observed */
    /* From version 4: the state's rotations, which a transition also gives if there is one. */
    int rotation_count;
    const int *rotations;
    /* From version 5, for open_model(): NULL, or a Python mapping with one step's value of some
     * inputs, which gives their shapes. Any other is one number, or what a ready model needs. */
    void *example_inputs;
} sqrtslr_options;

/* One track. For each row: move with that row's inputs, then observe that row of y. */
typedef struct {
    size_t struct_size;
    ptrdiff_t rows;
    const void *y; /* rows x m; NaN marks a missing component */
    const double *const *transition_inputs;  /* input k is rows x input_sizes[k] */
    const double *const *observation_inputs; /* likewise */
    int prior_at_first_row; /* skip the first transition; else the prior is a step earlier */
    const void *prior_mean, *prior_chol;
    /* Results. All are optional, but for a smoother's `mean`. */
    void *mean, *chol;                 /* rows x n, rows x n x n */
    void *initial_mean, *initial_chol; /* smoothed, at the prior's time; both or neither */
    void *innovations, *nis;           /* rows x m, rows; NaN where nothing was measured */
    char *rejected;                    /* rows; these three go together */
    /* From version 3. */
    void *weights; /* rows x m; 1 without `dof`, and NaN where nothing was measured */
} sqrtslr_series;

enum { SQRTSLR_TRANSITION = 1, SQRTSLR_OBSERVATION = 2 };
enum { SQRTSLR_MEAN = 1, SQRTSLR_JACOBIAN = 2, SQRTSLR_NOISE = 3 };

/* How a workspace's last call went. What does not apply is 0 or NULL, unless marked. */
typedef struct {
    int status;
    /* After a failure. */
    int conditional;     /* SQRTSLR_TRANSITION or SQRTSLR_OBSERVATION */
    int term;            /* SQRTSLR_MEAN, SQRTSLR_JACOBIAN or SQRTSLR_NOISE */
    int component;       /* of the conditional's output, or -1 */
    ptrdiff_t row;       /* of a series, or -1 */
    const double *point; /* the state, and any w, at which a state function failed */
    /* After a success. */
    double log_likelihood;  /* of an update or a series, without what the gate rejected */
    double nis;             /* of an update; NaN if nothing was measured */
    const void *innovation; /* of an update: m, with NaN where missing */
    int rejected;           /* of an update, by the gate */
    int iterations, converged; /* of a smoother */
    int unresolved; /* rounding may have spoilt the result, or `dof` has locked a sensor out */
    /* From version 2. */
    ptrdiff_t rejected_in_a_row; /* of a series: the most measurements, which shows a lock-out */
    /* From version 3. */
    const void *weights; /* of an update: m, as for a series */
    /* From version 4. */
    int half_turn; /* `unresolved` because an angle's or a rotation's sigma points are too far */
} sqrtslr_report;

/* From version 5. How one sensor's last measurements of one track have fared. Keep it with the
 * track's mean and chol, and start it at zero. */
typedef struct {
    size_t struct_size;
    int low_weights; /* of a sensor with `dof`; at 50 the report is `unresolved` */
    ptrdiff_t rejected_in_a_row; /* by the gate */
} sqrtslr_counts;

typedef struct sqrtslr_workspace sqrtslr_workspace;

/* The table only ever grows at its end. Each int that is returned is a status. */
typedef struct {
    int version;        /* the SQRTSLR_API_VERSION of the installed package */
    int oldest_version; /* the oldest that it serves */

    /* A static sentence, for any number. */
    const char *(*status_text)(int status);

    /* Either conditional may be NULL, and so may `options`. On failure *workspace is NULL. The
     * first use of SQRTSLR_LAPACK takes the GIL, to import SciPy. */
    int (*open)(sqrtslr_workspace **workspace, const sqrtslr_conditional *transition,
                const sqrtslr_conditional *observation, const sqrtslr_options *options);
    /* Accepts NULL. */
    void (*close)(sqrtslr_workspace *workspace);
    /* It belongs to the workspace, and holds until the next call with that. */
    const sqrtslr_report *(*report)(sqrtslr_workspace *workspace);

    /* Single steps allocate nothing, and write nothing if they fail. inputs[k] points at this
     * step's input k. The state is N(mean, chol chol'), of n components; y has m. */

    /* These two refuse an observation with `dof`, as SQRTSLR_BAD_NOISE.
     * Corollary 1: y | x ~ N(value + slope (x - mean), noise_chol noise_chol'), slope m x n. */
    int (*regress)(sqrtslr_workspace *workspace, const double *const *inputs, const void *mean,
                   const void *chol, void *value, void *slope, void *noise_chol);
    /* Lemma 1: y ~ N(y_mean, y_chol y_chol'), and
     * x | y ~ N(mean + slope (y - y_mean), noise_chol noise_chol'), slope n x m. */
    int (*invert)(sqrtslr_workspace *workspace, const double *const *inputs, const void *mean,
                  const void *chol, void *y_mean, void *y_chol, void *slope, void *noise_chol);
    /* These three overwrite mean and chol. step() is predict() and then update(), for less. */
    int (*predict)(sqrtslr_workspace *workspace, const double *const *inputs, void *mean,
                   void *chol);
    int (*update)(sqrtslr_workspace *workspace, const double *const *inputs, void *mean,
                  void *chol, const void *y);
    int (*step)(sqrtslr_workspace *workspace, const double *const *transition_inputs,
                const double *const *observation_inputs, void *mean, void *chol, const void *y);

    /* A series allocates before its first row, unless it repeats the workspace's last series
     * with other data. After a failure its results are unspecified. */

    int (*filter)(sqrtslr_workspace *workspace, const sqrtslr_series *series);
    int (*smooth)(sqrtslr_workspace *workspace, const sqrtslr_series *series);
    /* At most `iterations` passes, until no mean moves by more than `tol` standard deviations.
     * Running out of passes is no failure: see the report's `converged`. */
    int (*iterated_smooth)(sqrtslr_workspace *workspace, const sqrtslr_series *series,
                           int iterations, double tol, int damping);

    /* From version 5. update(), for a workspace that serves several tracks. It goes by the track's
     * `counts`, where update() and step() count all of the workspace's measurements together. */
    int (*update_with_counts)(sqrtslr_workspace *workspace, const double *const *inputs, void *mean,
                              void *chol, const void *y, sqrtslr_counts *counts);
    /* From version 5. open(), for a PyObject that is a sqrtslr.Model and calls no Python function.
     * It needs the GIL, and close() then takes that; no call between them does. A conditional's
     * inputs are in the order in which its functions name them, each part's mean before its noise.
     * The prior is yours to pass. SQRTSLR_BAD_MODEL, alone, comes with a Python exception. */
    int (*open_model)(sqrtslr_workspace **workspace, void *model, const sqrtslr_options *options);
} sqrtslr_api;

#define SQRTSLR_CAPSULE "sqrtslr._C_API"

#ifdef Py_PYTHON_H
/* Needs the GIL. Returns the table, which lasts as long as the process, or NULL with an
 * exception set. */
static inline const sqrtslr_api *sqrtslr_import(void) {
    const sqrtslr_api *api;
    /* PyCapsule_Import would hide the reason why the package cannot be imported. */
    PyObject *package = PyImport_ImportModule("sqrtslr");
    if (package == NULL) return NULL;
    Py_DECREF(package);
    api = (const sqrtslr_api *)PyCapsule_Import(SQRTSLR_CAPSULE, 0);
    if (api == NULL) return NULL;
    if (api->oldest_version <= SQRTSLR_API_VERSION && SQRTSLR_API_VERSION <= api->version)
        return api;
    PyErr_Format(PyExc_ImportError,
                 "this module was built for version %d of sqrtslr's C interface, but the installed "
                 "sqrtslr serves versions %d to %d; %s",
                 SQRTSLR_API_VERSION, api->oldest_version, api->version,
                 api->version < SQRTSLR_API_VERSION ? "upgrade sqrtslr" : "rebuild the module");
    return NULL;
}
#endif

#ifdef __cplusplus
}
#endif

#endif
