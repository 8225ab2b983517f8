"""The additive filter with the traced model, on one thread, against yardstick.c: the same
square-root filter as one C function of fixed sizes, compiled here with `cc` or $CC. That has no
gaps, checks, innovations or likelihood, and its batches go in and out with the tracks in a vector's
lanes. It is built for AVX2 and FMA if those are the kernels in use, and else for this CPU. Both
sides are whole calls from Python, which allocate their results.
"""

import ctypes
import os
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from report import Row, slow_down
from timing import OURS, Entry, agrees, of_factors
from workloads import PRIOR, Q, R, additive, move_matrix, sense_norm, steps_in, tracks

import sqrtslr as ss

SOURCE = Path(__file__).resolve().parents[1] / "yardstick.c"
MODEL = np.concatenate([PRIOR.mean, PRIOR.chol, *map(np.linalg.cholesky, (Q, R))], axis=None)
N = len(Q)
UNMEASURED = Row("not measured", "the yardstick needs GCC or Clang, and glibc's libmvec")


def compiled(batch):
    flags = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-shared", "-fPIC"]
    flags += ["-mavx2", "-mfma"] if ss.simd_path() == "avx2" else ["-march=native"]
    flags += ["-DBATCH"] if batch else []
    with tempfile.TemporaryDirectory() as folder:
        compiler, path = shlex.split(os.environ.get("CC", "cc")), Path(folder, "yardstick.so")
        subprocess.run([*compiler, *flags, SOURCE, "-o", path, "-lmvec"], check=True)
        return ctypes.CDLL(str(path))


def yardstick(library, y, expected):
    lanes = ctypes.c_int.in_dll(library, "tracks_at_once").value
    count, (rows, m) = y[..., 0, 0].size, y.shape[-2:]
    groups = -(-count // lanes)
    packed = np.moveaxis(np.resize(y, (groups, lanes, rows, m)), 1, -1).copy()
    model, measured = (array.ctypes.data_as(ctypes.c_void_p) for array in (MODEL, packed))
    run = partial(library.filter, model, groups, rows, measured)

    def call():
        states = np.empty((groups, rows, N + N * N, lanes))
        run(ctypes.byref(ctypes.c_char.from_buffer(states)))  # cheaper than `states.ctypes`
        return states

    def moments(states):
        by_track = np.concatenate(np.moveaxis(states, -1, 1))[:count]
        mean, chol = np.split(by_track.reshape(*y.shape[:-1], -1), [N], axis=-1)
        return of_factors((mean, chol.reshape(*mean.shape, N)))

    return Entry(call, agrees(expected, moments))


def measure(count, clock):
    try:
        library = compiled(batch=bool(count))
    except (OSError, subprocess.CalledProcessError) as error:
        print(error, file=sys.stderr)
        return UNMEASURED
    y, model = tracks(count), additive(ss.trace(move_matrix), ss.trace(sense_norm))
    ours = partial(ss.filter, model, y, workers=1)
    entries = {OURS: ours, "yardstick": yardstick(library, y, ours())}
    return slow_down(clock.race(entries, steps_in(y), 1.5, turns=150), 2, 1.3)


ROWS = {
    "yardstick, additive filter, one track": partial(measure, None),
    "yardstick, additive filter, 100 tracks": partial(measure, 100),
}
