# The arrays that a run fills, under the names of a result's attributes.

from libc.string cimport memset

from ..base.block cimport factors_size
from ..base.codes cimport FILTERED, INNOVATIONS, ITERATED, SMOOTHED, Output
from ..series.series cimport Results
from .arrays cimport (
    NPY_BOOL, NPY_DOUBLE, NPY_FLOAT, NPY_INT, PyArrayObject, PyArray_BYTES, new_array,
    address_of, npy_intp,
)

cdef struct Sizes:
    Py_ssize_t tracks  # or -1 for one that is no batch, whose numbers are arrays of no axes
    Py_ssize_t steps
    int n, dim, m  # the numbers in a mean, and the rows of its factor and of an innovation
    int modes
    bint predict_first, single, weighted


cdef inline Sizes sizes_of(setup, Py_ssize_t steps) except *:
    return Sizes(-1 if setup.tracks is None else setup.tracks, steps, setup.state.size,
                 setup.state.dim, setup.measured.dim, setup.modes, setup.predict_first,
                 setup.single, setup.weighted)


cdef inline dict make_results(Output output, const Sizes* sizes, Results* results):
    cdef dict arrays = {}
    cdef Py_ssize_t tracks = sizes.tracks, steps = sizes.steps, n = sizes.n, dim = sizes.dim
    cdef int real = NPY_FLOAT if sizes.single else NPY_DOUBLE
    memset(results, 0, sizeof(Results))
    results.log_likelihood = <double*>add_array(arrays, "log_likelihood", NPY_DOUBLE, tracks, -1,
                                                -1, -1)
    memset(results.log_likelihood, 0, abs(tracks) * sizeof(double))
    if output >= FILTERED:
        results.mean = add_array(arrays, "mean", real, tracks, steps, n, -1)
        results.chol = add_array(arrays, "chol", real, tracks, steps, dim, dim)
    if output == INNOVATIONS:
        results.spreads = add_array(arrays, "spreads", real, tracks, steps, sizes.m, sizes.m)
    if output >= INNOVATIONS:
        results.innovations = add_array(arrays, "innovations", real, tracks, steps, sizes.m, -1)
        results.nis = add_array(arrays, "nis", real, tracks, steps, -1, -1)
        results.rejected = add_array(arrays, "rejected", NPY_BOOL, tracks, steps, -1, -1)
    if output >= FILTERED and sizes.weighted:
        results.weights = add_array(arrays, "weights", real, tracks, steps, sizes.m, -1)
    if output >= FILTERED and sizes.modes:
        results.modes = add_array(arrays, "modes", real, tracks, steps, sizes.modes, -1)
    if output >= SMOOTHED:
        results.initial_mean = add_array(arrays, "initial_mean", real, tracks, n, -1, -1)
        results.initial_chol = add_array(arrays, "initial_chol", real, tracks, dim, dim, -1)
    if output >= SMOOTHED and not sizes.modes:
        results.factors = add_array(arrays, "_factors", real, tracks, steps + sizes.predict_first,
                                    factors_size(sizes.dim, sizes.n - sizes.dim), -1)
    if output == ITERATED:
        results.iterations = <int*>add_array(arrays, "iterations", NPY_INT, tracks, -1, -1, -1)
        results.converged = add_array(arrays, "converged", NPY_BOOL, tracks, -1, -1, -1)
        memset(results.iterations, 0, abs(tracks) * sizeof(int))
    return arrays


cdef inline char* add_array(dict arrays, str name, int kind, Py_ssize_t a, Py_ssize_t b,
                            Py_ssize_t c, Py_ssize_t d) except NULL:
    """Of the lengths that are not -1."""
    cdef npy_intp shape[4]
    cdef int ndim = 0
    cdef Py_ssize_t length
    for length in (a, b, c, d):
        shape[ndim] = length
        ndim += length >= 0
    arrays[name] = array = new_array(ndim, shape, kind)
    return PyArray_BYTES(<PyArrayObject*>array)


cdef inline Results results_in(dict arrays) except *:
    return Results(
        address_of(arrays.get("mean")), address_of(arrays.get("chol")),
        address_of(arrays.get("initial_mean")), address_of(arrays.get("initial_chol")),
        address_of(arrays.get("_factors")), NULL, address_of(arrays.get("measurements")),
        address_of(arrays.get("innovations")), address_of(arrays.get("spreads")),
        address_of(arrays.get("nis")), address_of(arrays.get("rejected")),
        address_of(arrays.get("weights")), address_of(arrays.get("modes")),
        <double*>address_of(arrays.get("log_likelihood")),
        <int*>address_of(arrays.get("iterations")), address_of(arrays.get("converged")),
        <double*>address_of(arrays.get("gradient")),
    )
