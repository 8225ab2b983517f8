"""A linear equation's matrix and noise, for arrays of steps and behind the callback interface."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite, sqrt
from libc.stdlib cimport free, malloc

from ..base.kernels cimport M, Matrix, by_rows, get, itemsize, put
from ..base.native cimport native_table
from ..base.problem cimport SUCCESS, Callback
from ..flow.doubling cimport ORDER, ORDERS, TERMS, Linear, Work, double_step, lay_out, short_step
from .arrays cimport address_of, import_numpy

import numpy as np

import_numpy()

cdef enum:
    STACK_WORDS = 8192  # a callback's workspace: enough for 14 states with as many noises
    EFFORT = 20000000   # multiplications, roughly, between looks for Ctrl-C

cdef enum Result:
    MATRIX
    FACTOR
    CONTROLLED  # the matrix times the state and the input u, which are the equation's state


cdef void derive_tables(int index) except *:
    """L_q = z^q  and  z L_k = 2 (2k + 1) (L_k+1 + L_k+3 + ...),  in integers. N is their sum."""
    cdef int q = ORDER[index], j, k
    rows = np.zeros((q + 1, q + 1), object)
    rows[q, q] = 1
    for k in range(q - 1, -1, -1):
        rows[k, :q] = (4 * k + 2) * rows[k + 1::2, 1:].sum(axis=0)
    for j in range(q + 1):
        pade.numerator[index][j] = rows[:, j].sum() / rows[0, 0]
        for k in range(q + 1):
            pade.legendre[index][k][j] = rows[k, j] / rows[0, 0] / sqrt(2 * k + 1)


for _index in range(ORDERS):
    derive_tables(_index)


cdef bint discretize_each(const Linear* e, Work* w, int count, const double* const* steps,
                          M x, void* out, Result wanted) noexcept nogil:
    """Write what is wanted for each step, in a callback's order."""
    cdef bint noisy = wanted == FACTOR
    cdef M result = &w.chol if noisy else &w.matrix
    cdef Matrix to = Matrix(out, e.n, e.n, 1, e.single, <Py_ssize_t>e.n * count, count)
    cdef double dt, last = -1
    cdef int p, _
    for p in range(count):
        dt = steps[p][0]
        if dt < 0 or not isfinite(dt):
            return False
        if dt != last:
            for _ in range(short_step(e, w, dt, noisy)):
                double_step(e, w, noisy)
            if not e.kernels.finite(result):
                return False
            last = dt
        if wanted == CONTROLLED:
            apply_control(result, x, steps[count + p], out, p)
        else:
            to.data = <char*>out + p * itemsize(e.single)
            e.kernels.copy(&to, result)
    return True


cdef void apply_control(M matrix, M x, const double* u, void* out, int p) noexcept nogil:
    cdef Matrix moved = by_rows(out, x.rows, x.cols, 1, x.single)
    cdef double total
    cdef int i, j
    for i in range(x.rows):
        total = 0
        for j in range(matrix.cols):
            total += get(matrix, i, j, 0) * (get(x, j, p, 0) if j < x.rows else u[j - x.rows])
        put(&moved, i, p, 0, total)


cdef int respond(const Linear* e, int count, int n, const void* x, const double* const* steps,
                 void* out, Result wanted) noexcept nogil:
    cdef Matrix points = by_rows(<void*>x, n, count, 1, e.single)
    cdef double stack[STACK_WORDS]
    cdef Work w
    cdef size_t needed = lay_out(e, &w, NULL)
    cdef void* memory = <void*>stack if needed <= sizeof(stack) else malloc(needed)
    if memory == NULL:
        return 0
    lay_out(e, &w, memory)
    cdef bint done = discretize_each(e, &w, count, steps, &points, out, wanted)
    if memory != <void*>stack:
        free(memory)
    return SUCCESS if done else 0


cdef int give_matrix(int count, int n, int size, const void* x, const double* const* inputs,
                     void* out, void* data) noexcept nogil:
    return respond(<const Linear*>data, count, n, x, inputs, out, MATRIX)


cdef int give_factor(int count, int n, int size, const void* x, const double* const* inputs,
                     void* out, void* data) noexcept nogil:
    return respond(<const Linear*>data, count, n, x, inputs, out, FACTOR)


cdef int give_controlled(int count, int n, int size, const void* x, const double* const* inputs,
                         void* out, void* data) noexcept nogil:
    return respond(<const Linear*>data, count, n, x, inputs, out, CONTROLLED)


def callback_address(str result):
    """A function of the input dt. Its data is a `System`'s address, which sets its precision."""
    cdef Callback call = give_matrix
    if result == "factor":
        call = give_factor
    elif result == "controlled":
        call = give_controlled
    return <size_t>call


cdef class System:
    """A = 2^exponent unit (n, n), where `norm`, unit's 1-norm, is at most 1; and B (n, m).

    The arrays are in the precision to work in.
    """

    cdef Linear equation
    cdef object tables

    def __init__(self, unit, int exponent, double norm, B):
        cdef Linear* e = &self.equation
        e.single, e.exponent, e.norm = unit.itemsize == 4, exponent, norm
        e.kernels, e.pade = native_table(e.single, False, 0), &pade
        e.rough = e.single
        e.n, e.noises = B.shape
        e.height = (e.n + e.kernels.width - 1) // e.kernels.width * e.kernels.width
        self.tables = []
        e.powers = self.tabulate(unit, np.eye(e.n, dtype=unit.dtype))
        e.driven = self.tabulate(unit, B)

    cdef Matrix tabulate(self, unit, first) except *:
        cdef Linear* e = &self.equation
        cdef int rows = e.height * first.shape[1]
        table = np.zeros((TERMS, first.shape[1], e.height), unit.dtype)
        table[0, :, :e.n] = first.T
        for j in range(1, TERMS):
            table[j, :, :e.n] = table[j - 1, :, :e.n] @ unit.T
        self.tables.append(table)
        return Matrix(address_of(table), rows, TERMS, 1, e.single, 1, rows)

    @property
    def address(self):
        return <size_t>&self.equation

    def fill(self, array, matrices, factors):
        """Discretise over an array of valid steps. Returns the first to overflow, or -1."""
        cdef const double* steps = <const double*>address_of(array)
        cdef Py_ssize_t count = array.size
        cdef const Linear* e = &self.equation
        cdef Work w
        memory = np.empty(lay_out(e, &w, NULL) // sizeof(double) + 1)
        lay_out(e, &w, address_of(memory))
        cdef char* matrix = address_of(matrices)
        cdef char* factor = address_of(factors)
        cdef Py_ssize_t stride = <Py_ssize_t>e.n * e.n * itemsize(e.single), k, overflowed = -1
        cdef double cost = 200 + <double>e.n * e.n * e.n, effort = 0
        cdef int _
        with nogil:
            for k in range(count):
                spend(&effort, cost + <double>TERMS * e.noises * e.n * e.n)
                for _ in range(short_step(e, &w, steps[k], True)):
                    spend(&effort, cost)
                    double_step(e, &w, True)
                if not (e.kernels.finite(&w.matrix) and e.kernels.finite(&w.chol)):
                    overflowed = k
                    break
                e.kernels.store(matrix + k * stride, &w.matrix, 0)
                e.kernels.store(factor + k * stride, &w.chol, 0)
        return overflowed


cdef int spend(double* effort, double cost) except -1 nogil:
    """Count work, and look for Ctrl-C now and then."""
    effort[0] += cost
    if effort[0] > EFFORT:
        effort[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0
