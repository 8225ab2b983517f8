/* A program written against version 1 of the C interface, whose header lies beside it.
 * Neither follows later versions: they stand for the extensions that users have already built.
 *
 *     run(name, y, bend=0.5) calls the table's function of that name, and returns all that it gave.
 *
 * y is the bytes of up to ROWS doubles, of which a single step takes the first.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

#include "sqrtslr.h"

enum { ROWS = 8 };

static const sqrtslr_api *ss;

static int see(int count, int n, int size, const double *x, const double *const *inputs,
               double *out, void *data) {
    const double bend = *(const double *)data;
    (void)n, (void)size;
    for (int p = 0; p < count; p++) out[p] = *inputs[p] * x[p] + bend * sin(x[count + p]);
    return 1;
}

static PyObject *list(const double *values, Py_ssize_t count) {
    PyObject *result = PyList_New(values ? count : 0);
    for (Py_ssize_t k = 0; result && values && k < count; k++)
        PyList_SetItem(result, k, PyFloat_FromDouble(values[k]));
    return result;
}

static PyObject *describe(const sqrtslr_report *r) {
    return Py_BuildValue(
        "{si si si si sn sN sd sd sN si si si si}", "status", r->status, "conditional",
        r->conditional, "term", r->term, "component", r->component, "row", (Py_ssize_t)r->row,
        "point", list(r->point, 2), "log_likelihood", r->log_likelihood, "nis", r->nis,
        "innovation", list(r->innovation, 1), "rejected", r->rejected, "iterations",
        r->iterations, "converged", r->converged, "unresolved", r->unresolved);
}

static PyObject *run(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name, *bytes;
    Py_ssize_t length;
    double y[ROWS], bend = 0.5;
    if (!PyArg_ParseTuple(args, "sy#|d", &name, &bytes, &length, &bend)) return NULL;
    Py_ssize_t rows = length / sizeof(double);
    if (rows < 1 || rows > ROWS) return PyErr_Format(PyExc_ValueError, "1 to %d rows", ROWS);
    memcpy(y, bytes, rows * sizeof(double));

    const double F[4] = {1, 0.5, 0, 0.9}, q[2] = {0.1, 0.2}, r[1] = {0.09}, gate[1] = {9};
    const double gain[ROWS] = {1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8}, *inputs[1] = {gain};
    const double prior_mean[2] = {0, 1}, prior_chol[4] = {1, 0, 0.2, 0.5};
    const int input_sizes[1] = {1};
    double mean[2 * ROWS] = {0}, chol[4 * ROWS] = {0}, innovations[ROWS] = {0}, nis[ROWS] = {0};
    char rejected[ROWS] = {0};
    /* Each struct's last field is in use, and what follows it is not zero. */
    struct { sqrtslr_conditional it; char after[64]; } transition, observation;
    struct { sqrtslr_options it; char after[64]; } options;
    struct { sqrtslr_series it; char after[64]; } series;
    memset(&transition, 0x55, sizeof transition);
    memset(&observation, 0x55, sizeof observation);
    memset(&options, 0x55, sizeof options);
    memset(&series, 0x55, sizeof series);
    transition.it = (sqrtslr_conditional){
        .struct_size = sizeof transition.it, .n = 2, .size = 2,
        .mean = {.kind = SQRTSLR_CONSTANT, .constant = F},
        .noise = {.kind = SQRTSLR_CONSTANT, .constant = q}, .noise_form = SQRTSLR_STD};
    observation.it = (sqrtslr_conditional){
        .struct_size = sizeof observation.it, .n = 2, .size = 1,
        .mean = {.kind = SQRTSLR_STATE_FUNCTION, .function = see, .data = &bend},
        .noise = {.kind = SQRTSLR_CONSTANT, .constant = r}, .noise_form = SQRTSLR_VARIANCE,
        .input_count = 1, .input_sizes = input_sizes};
    options.it = (sqrtslr_options){
        .struct_size = sizeof options.it, .rule = SQRTSLR_UNSCENTED, .alpha = 1, .beta = 2,
        .kappa = 0.5, .gate = gate};
    series.it = (sqrtslr_series){
        .struct_size = sizeof series.it, .rows = rows, .y = y, .observation_inputs = inputs,
        .prior_mean = prior_mean, .prior_chol = prior_chol, .mean = mean, .chol = chol,
        .innovations = innovations, .nis = nis, .rejected = rejected};
    memcpy(mean, prior_mean, sizeof prior_mean);
    memcpy(chol, prior_chol, sizeof prior_chol);

    sqrtslr_workspace *w;
    int status = ss->open(&w, &transition.it, &observation.it, &options.it);
    if (status) return PyErr_Format(PyExc_ValueError, "%s", ss->status_text(status));
    if (!strcmp(name, "step")) {
        status = ss->step(w, NULL, inputs, mean, chol, y);
    } else if (!strcmp(name, "predict and update")) {
        status = ss->predict(w, NULL, mean, chol);
        if (!status) status = ss->update(w, inputs, mean, chol, y);
    } else if (!strcmp(name, "filter")) {
        status = ss->filter(w, &series.it);
    } else if (!strcmp(name, "smooth")) {
        status = ss->smooth(w, &series.it);
    } else {
        status = ss->iterated_smooth(w, &series.it, 50, 1e-6, 0);
    }
    PyObject *result = Py_BuildValue(
        "{ss sN sN sN sN sy# sN}", "text", ss->status_text(status), "mean", list(mean, 2 * rows),
        "chol", list(chol, 4 * rows), "innovations", list(innovations, rows), "nis",
        list(nis, rows), "rejected", rejected, rows, "report", describe(ss->report(w)));
    ss->close(w);
    return result;
}

static PyMethodDef methods[] = {{"run", run, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef module = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "consumer", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit_consumer(void) {
    ss = sqrtslr_import();
    return ss ? PyModule_Create(&module) : NULL;
}
