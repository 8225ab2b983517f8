/* A pendulum seen from below at uneven times. The state is its angle and its angular speed.
 *
 *     log_likelihood = pendulum.track(y, dt, length, means)     step by step
 *     log_likelihood = pendulum.smooth(y, dt, length, means)    with the iterated smoother
 *
 * y and dt have shape (T,) or (T, 1), and means, which is filled, has shape (T, 2). All three are
 * contiguous float64 arrays.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <sqrtslr.h>
#include <stdint.h>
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

/* The size of an item does not tell: an int64 and a byte-swapped double have eight bytes too. */
static int holds_doubles(const char *format) {
    if (*format && strchr(PY_LITTLE_ENDIAN ? "@=<" : "@=>!", *format)) format++;
    return strcmp(format, "d") == 0;
}

/* sqrtslr sees bare pointers, so all that an array says of itself must be checked here.
 * Returns 0 with an exception set, or else 1. Either way the caller releases the view. */
static int borrow(PyObject *array, Py_buffer *view, const char *name, Py_ssize_t columns) {
    if (PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO) < 0) return 0;
    const char *format = view->format ? view->format : "B";
    if (!holds_doubles(format))
        PyErr_Format(PyExc_ValueError, "%s must be float64 in native byte order, got format '%s'",
                     name, format);
    else if (view->ndim == 2 ? view->shape[1] != columns : view->ndim != 1 || columns != 1)
        PyErr_Format(PyExc_ValueError, "%s must have shape %s(T, %zd)", name,
                     columns == 1 ? "(T,) or " : "", columns);
    else if (!PyBuffer_IsContiguous(view, 'C'))
        PyErr_Format(PyExc_ValueError, "%s must be contiguous, by rows", name);
    else if (view->len && (uintptr_t)view->buf % sizeof(double))
        PyErr_Format(PyExc_ValueError, "%s must be aligned", name);
    else
        return 1;
    return 0;
}

static int overlap(const Py_buffer *a, const Py_buffer *b) {
    const uintptr_t first = (uintptr_t)a->buf, second = (uintptr_t)b->buf;
    return first < second + b->len && second < first + a->len;
}

static int belong_together(const Py_buffer *y, const Py_buffer *dt, const Py_buffer *means) {
    if (dt->shape[0] != y->shape[0] || means->shape[0] != y->shape[0])
        PyErr_Format(PyExc_ValueError, "y, dt and means must be equally long, got %zd, %zd and %zd",
                     y->shape[0], dt->shape[0], means->shape[0]);
    else if (means->readonly)
        PyErr_SetString(PyExc_ValueError, "means must be writable");
    else if (overlap(means, y) || overlap(means, dt))
        PyErr_SetString(PyExc_ValueError, "means must not overlap y or dt");
    else
        return 1;
    return 0;
}

static PyObject *call(PyObject *args, int (*run)(sqrtslr_workspace *, job *)) {
    Py_buffer y = {0}, dt = {0}, means = {0};
    double length;
    PyObject *given[3], *result = NULL;
    if (!PyArg_ParseTuple(args, "OOdO", &given[0], &given[1], &length, &given[2])) return NULL;
    if (borrow(given[0], &y, "y", 1) && borrow(given[1], &dt, "dt", 1) &&
        borrow(given[2], &means, "means", 2) && belong_together(&y, &dt, &means)) {
        job j = {y.shape[0], y.buf, dt.buf, means.buf, 0, -1};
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
