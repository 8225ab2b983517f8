"""Whole paths: from a smoother's reversed conditionals, and through a chain of modes."""

from cpython.exc cimport PyErr_CheckSignals

from ..base.arena cimport Arena, release
from ..base.block cimport Block, factors_size, new_matrix, new_scratch
from ..base.kernels cimport (
    LEFT_LOWER, RIGHT_LOWER, Indices, Kernels, Matrix, clear, itemsize, put, swap, transpose_of,
)
from ..base.native cimport native_table
from .arrays cimport address_of, import_numpy, indices_of

import numpy as np

import_numpy()

cdef enum:
    GROUP = 32  # paths that share a product


def spread_paths(draws, factors, rotations):
    """Turn standard normal draws (paths, B, slots, n) into deviations from the smoothed mean.

    The whitened deviation is u = e at the last slot and u' = slope u + noise e before each
    slot; the state's is L u, reset to the smoothed mean's chart.
    `factors` is (B, slots, ...), in the same precision.
    """
    cdef Py_ssize_t length = factors_size(draws.shape[3], len(rotations))
    if factors.shape != (*draws.shape[1:3], length) or factors.dtype != draws.dtype:
        raise ValueError("the factors do not belong to draws of this shape")
    cdef Py_ssize_t paths = draws.shape[0], tracks = draws.shape[1], slots = draws.shape[2]
    cdef int n = draws.shape[3]
    cdef bint single = draws.itemsize == 4
    cdef const Kernels* kernels = native_table(single, False, 0)
    cdef Block block = Block(kernels, 1, single, NULL, NULL, NULL, NULL, NULL, False)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Matrix chol = new_matrix(&arena, &block, n, n), slope = new_matrix(&arena, &block, n, n)
    cdef Matrix noise = new_matrix(&arena, &block, n, n), here
    cdef Matrix steps = new_matrix(&arena, &block, n, 1)
    cdef Matrix symmetry = new_matrix(&arena, &block, len(rotations), 1)
    cdef Indices turns
    cdef Matrix u = new_matrix(&arena, &block, n, GROUP)
    cdef Matrix product = new_matrix(&arena, &block, n, GROUP)
    cdef char* out = address_of(draws)
    cdef char* records = address_of(factors)
    cdef char* record
    cdef Py_ssize_t item = itemsize(single), track, first, slot
    try:
        turns = indices_of(&arena, rotations)
        if arena.failed:
            raise MemoryError
        for track in range(tracks):
            for first in range(0, paths, GROUP):
                u.cols = product.cols = <int>min(GROUP, paths - first)
                for slot in range(slots - 1, -1, -1):
                    here = Matrix(out + ((first * tracks + track) * slots + slot) * n * item, n,
                                  u.cols, 1, single, 1, tracks * slots * n)
                    if slot == slots - 1:
                        kernels.copy(&u, &here)
                    else:
                        kernels.multiply(&product, NULL, &slope, &u, 0)
                        kernels.multiply(&u, &product, &noise, &here, LEFT_LOWER)
                    record = records + (track * slots + slot) * length * item
                    record = kernels.unpack(record, &chol, True)
                    record = kernels.unpack(kernels.unpack(record, &slope, False), &noise, True)
                    kernels.multiply(&product, NULL, &chol, &u, LEFT_LOWER)
                    if turns.count:
                        kernels.unpack(kernels.unpack(record, &steps, False), &symmetry, False)
                        kernels.reset(&product, NULL, &steps, &turns, &symmetry, 0)
                    kernels.copy(&here, &product)
                    PyErr_CheckSignals()
    finally:
        release(&arena)


def cross_covariances(factors, int n, rotations):
    """Each slot's covariance with the one before, (B, slots, n, n); the first's is with itself.

    With the smoothed u = U e, the state is L U e, and the one before it L' (slope U e + noise e').
    """
    cdef Py_ssize_t tracks = factors.shape[0], slots = factors.shape[1], track, slot
    cdef bint single = factors.itemsize == 4
    result = np.empty((tracks, slots, n, n), factors.dtype)
    cdef const Kernels* kernels = native_table(single, False, n)
    cdef Block block = Block(kernels, 1, single, NULL, NULL, NULL, NULL, NULL, False)
    cdef Arena arena = Arena(NULL, NULL, 0, False)
    cdef Matrix chol = new_matrix(&arena, &block, n, n), slope = new_matrix(&arena, &block, n, n)
    cdef Matrix noise = new_matrix(&arena, &block, n, n), later = new_matrix(&arena, &block, n, n)
    cdef Matrix whitened = new_matrix(&arena, &block, n, n), turned
    cdef Matrix moved = new_matrix(&arena, &block, n, n)
    cdef Matrix earlier = new_matrix(&arena, &block, n, n)
    cdef Matrix product = new_matrix(&arena, &block, n, n)
    cdef Matrix steps = new_matrix(&arena, &block, n, 1)
    cdef Matrix symmetry = new_matrix(&arena, &block, len(rotations), 1)
    cdef void* scratch = new_scratch(&arena, &block, n, n)
    cdef Py_ssize_t size = n * n * itemsize(single), length = factors.shape[2] * itemsize(single)
    cdef char* records = address_of(factors)
    cdef char* out = address_of(result)
    cdef char* record
    cdef Indices turns
    cdef int i
    try:
        turns, turned = indices_of(&arena, rotations), transpose_of(&earlier)
        if arena.failed:
            raise MemoryError
        for track in range(tracks):
            clear(&whitened)
            for i in range(n):
                put(&whitened, i, i, 0, 1)
            for slot in range((track + 1) * slots - 1, track * slots - 1, -1):
                record = kernels.unpack(records + slot * length, &chol, True)
                record = kernels.unpack(kernels.unpack(record, &slope, False), &noise, True)
                if turns.count:
                    kernels.unpack(kernels.unpack(record, &steps, False), &symmetry, False)
                if slot + 1 < (track + 1) * slots:
                    kernels.multiply(&earlier, NULL, &chol, &moved, LEFT_LOWER)
                    kernels.reset(&earlier, NULL, &steps, &turns, &symmetry, 0)
                    kernels.multiply(&product, NULL, &later, &turned, 0)
                    kernels.store(out + (slot + 1) * size, &product, 0)
                kernels.multiply(&later, NULL, &chol, &whitened, LEFT_LOWER)
                kernels.reset(&later, NULL, &steps, &turns, &symmetry, 0)
                kernels.multiply(&moved, NULL, &slope, &whitened, RIGHT_LOWER)
                kernels.absorb(&noise, &moved, NULL, scratch)
                swap(&whitened, &noise)
                PyErr_CheckSignals()
            kernels.copy(&earlier, &later)
            kernels.multiply(&product, NULL, &later, &turned, 0)
            kernels.store(out + track * slots * size, &product, 0)
    finally:
        release(&arena)
    return result


def draw_modes(switch, before, uniforms):
    """Walk the chain from each track's mode `before`, by uniform draws (B, T)."""
    bounds = np.cumsum(switch, axis=1)
    bounds /= bounds[:, len(bounds) - 1:]
    modes = np.empty(uniforms.shape, np.intc)
    cdef const double* limits = <const double*>address_of(bounds)
    cdef const double* draws = <const double*>address_of(uniforms)
    cdef int* out = <int*>address_of(modes)
    cdef Py_ssize_t steps = uniforms.shape[1], count = len(bounds), mode, track, k
    cdef const double* row
    for track, mode in enumerate(before):
        for k in range(track * steps, (track + 1) * steps):
            row, mode = limits + mode * count, 0
            while draws[k] >= row[mode]:
                mode += 1
            out[k] = <int>mode
    return modes
