/* A pendulum seen from below at uneven times. The state is its angle and its angular speed.
 *
 *     log_likelihood = pendulum.track(y, dt, length, means)     step by step
 *     log_likelihood = pendulum.smooth(y, dt, length, means)    with the iterated smoother
 *
 * y and dt are float64 arrays of T numbers, and means is one of shape (T, 2), which is filled.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <sqrtslr.h>
#include <string.h>

static const sqrtslr_api *ss;

static const double PRIOR_MEAN[2] = {1.0, 0.0}, PRIOR_CHOL[4] = {0.3, 0.0, 0.0, 0.5};

static int swing(int count, int n, int size, const double *x, const double *const *inputs,
                 double *out, void *data) {
    const double length = *(const double *)data;
    (void)n, (void)size;
    for (int p = 0; p < count; p++) {
        const double dt = *inputs[p], speed = x[count + p] - 9.81 / length * sin(x[p]) * dt;
        out[p] = x[p] + speed * dt;
        out[count + p] = speed;
    }
    return 1;
}

static int shadow(int count, int n, int size, const double *x, const double *const *inputs,
                  double *out, void *data) {
    const double length = *(const double *)data;
    (void)n, (void)size, (void)inputs;
    for (int p = 0; p < count; p++) out[p] = length * sin(x[p]);
    return 1;
}

/* The descriptions may go out of scope; `length` must last as long as the workspace. */
static int open_pendulum(sqrtslr_workspace **workspace, double *length) {
    const double swing_std[2] = {0.01, 0.05}, shadow_std[1] = {0.1};
    const int angles[1] = {0}, input_sizes[1] = {1};
    const sqrtslr_conditional transition = {
        .struct_size = sizeof transition,
        .n = 2,
        .size = 2,
        .mean = {.kind = SQRTSLR_STATE_FUNCTION, .function = swing, .data = length},
        .noise = {.kind = SQRTSLR_CONSTANT, .constant = swing_std},
        .noise_form = SQRTSLR_STD,
        .angle_count = 1,
        .angles = angles,
        .input_count = 1,
        .input_sizes = input_sizes,
    };
    const sqrtslr_conditional observation = {
        .struct_size = sizeof observation,
        .n = 2,
        .size = 1,
        .mean = {.kind = SQRTSLR_STATE_FUNCTION, .function = shadow, .data = length},
        .noise = {.kind = SQRTSLR_CONSTANT, .constant = shadow_std},
        .noise_form = SQRTSLR_STD,
    };
    return ss->open(workspace, &transition, &observation, NULL);
}

typedef struct {
    Py_ssize_t rows;
    const double *y, *dt;
    double *means;
    double log_likelihood;
    Py_ssize_t row; /* of a failure */
} job;

static int run_steps(sqrtslr_workspace *workspace, job *j) {
    double mean[2], chol[4];
    memcpy(mean, PRIOR_MEAN, sizeof mean);
    memcpy(chol, PRIOR_CHOL, sizeof chol);
    for (j->row = 0; j->row < j->rows; j->row++) {
        const double *inputs[1] = {j->dt + j->row};
        int status = ss->predict(workspace, inputs, mean, chol);
        if (!status) status = ss->update(workspace, NULL, mean, chol, j->y + j->row);
        if (status) return status;
        j->log_likelihood += ss->report(workspace)->log_likelihood;
        memcpy(j->means + 2 * j->row, mean, sizeof mean);
    }
    return SQRTSLR_OK;
}

static int run_smoother(sqrtslr_workspace *workspace, job *j) {
    const sqrtslr_series series = {
        .struct_size = sizeof series,
        .rows = j->rows,
        .y = j->y,
        .transition_inputs = &j->dt,
        .prior_mean = PRIOR_MEAN,
        .prior_chol = PRIOR_CHOL,
        .mean = j->means,
    };
    const int status = ss->iterated_smooth(workspace, &series, 50, 1e-3, 0);
    const sqrtslr_report *report = ss->report(workspace);
    j->log_likelihood = report->log_likelihood;
    j->row = report->row;
    return status;
}

static PyObject *call(PyObject *args, int (*run)(sqrtslr_workspace *, job *)) {
    Py_buffer y, dt, means;
    double length;
    PyObject *result = NULL;
    if (!PyArg_ParseTuple(args, "y*y*dw*", &y, &dt, &length, &means)) return NULL;
    if (y.itemsize != sizeof(double) || dt.len != y.len || means.len != 2 * y.len) {
        PyErr_SetString(PyExc_ValueError, "expected float64 arrays of T, T and 2 T numbers");
    } else {
        job j = {y.len / y.itemsize, y.buf, dt.buf, means.buf, 0, -1};
        sqrtslr_workspace *workspace;
        int status;
        Py_BEGIN_ALLOW_THREADS
        status = open_pendulum(&workspace, &length);
        if (!status) status = run(workspace, &j);
        ss->close(workspace);
        Py_END_ALLOW_THREADS
        if (status)
            PyErr_Format(PyExc_ValueError, "%s (row %zd)", ss->status_text(status), j.row);
        else
            result = PyFloat_FromDouble(j.log_likelihood);
    }
    PyBuffer_Release(&y);
    PyBuffer_Release(&dt);
    PyBuffer_Release(&means);
    return result;
}

static PyObject *track(PyObject *Py_UNUSED(module), PyObject *args) {
    return call(args, run_steps);
}

static PyObject *smooth(PyObject *Py_UNUSED(module), PyObject *args) {
    return call(args, run_smoother);
}

static PyMethodDef methods[] = {
    {"track", track, METH_VARARGS, "Filter, one step at a time."},
    {"smooth", smooth, METH_VARARGS, "Run the iterated smoother."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "pendulum", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit_pendulum(void) {
    ss = sqrtslr_import();
    return ss ? PyModule_Create(&module) : NULL;
}
