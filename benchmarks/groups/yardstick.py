"""On one thread, against the yardsticks: the same square-root estimators as C functions of fixed
sizes, compiled here with `cc` or $CC. They have no gaps, checks, innovations or likelihood, and
their batches go in and out with the tracks in a vector's lanes. They are built for AVX2 and FMA if
those are the kernels in use, and else for this CPU; so set SQRTSLR_SIMD=avx2 to compare at that
width. The filter is the additive one with the traced model, and the smoother has the ready models.
Both sides are whole calls from Python, which allocate their results.
"""

import ctypes
import os
import shlex
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from report import Row, slow_down
from timing import OURS, Entry, agrees, of_factors, of_result
from workloads import (
    ESTIMATORS,
    PRIOR,
    Q,
    R,
    additive,
    move_matrix,
    paper,
    sense_norm,
    steps_in,
    tracks,
    turn_noise,
)

import sqrtslr as ss

FOLDER = Path(__file__).resolve().parents[1] / "yardsticks"
N, SMOOTHER = len(Q), "10-pass smoother"
UNMEASURED = Row("not measured", "the yardsticks need GCC or Clang, and glibc's libmvec")


def library_of(*builds):
    """Each build is a source and its flags. None if they do not compile."""
    command = shlex.split(os.environ.get("CC", "cc"))
    command += ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fPIC"]
    command += ["-mavx2", "-mfma"] if ss.simd_path() == "avx2" else ["-march=native"]
    with tempfile.TemporaryDirectory() as folder:
        run, objects = partial(subprocess.run, check=True, cwd=folder), []
        try:
            for build in builds:
                objects.append(f"{len(objects)}.o")
                run([*command, "-c", *build, "-o", objects[-1]])
            run([*command, "-shared", *objects, "-o", "yardstick.so", "-lmvec", "-lm"])
        except (OSError, subprocess.CalledProcessError) as error:
            print(error, file=sys.stderr)
            return None
        return ctypes.CDLL(str(Path(folder, "yardstick.so")))


@cache
def compiled(source, *batches):
    """The source's builds, each for a batch or not."""
    return library_of(*([FOLDER / source, *["-DBATCH"] * batch] for batch in batches))


def yardstick(function, lanes, numbers, y, expected, *passes):
    """A smoother, which takes `passes`, also gives the state at the prior's time."""
    count, (rows, m) = y[..., 0, 0].size, y.shape[-2:]
    groups, model = -(-count // lanes), np.concatenate([PRIOR.mean, PRIOR.chol, *numbers], None)
    packed = np.moveaxis(np.resize(y, (groups, lanes, rows, m)), 1, -1).copy()
    model, measured = (array.ctypes.data_as(ctypes.c_void_p) for array in (model, packed))
    run = partial(function, model, groups, rows, *passes, measured)

    def call():
        states = np.empty((groups, rows + len(passes), N + N * N, lanes))
        run(ctypes.byref(ctypes.c_char.from_buffer(states)))  # cheaper than `states.ctypes`
        return states

    def moments(states):
        by_track = np.concatenate(np.moveaxis(states, -1, 1))[:count, -rows:]
        mean, chol = np.split(by_track.reshape(*y.shape[:-1], -1), [N], axis=-1)
        return of_factors((mean, chol.reshape(*mean.shape, N)))

    return Entry(call, agrees(expected, moments))


def lanes_of(library):
    return ctypes.c_int.in_dll(library, "tracks_at_once").value


def traced_filter(count, clock):
    if not (library := compiled("filter.c", bool(count))):
        return UNMEASURED
    y, model = tracks(count), additive(ss.trace(move_matrix), ss.trace(sense_norm))
    ours = partial(ss.filter, model, y, workers=1)
    other = yardstick(library.filter, lanes_of(library), map(np.linalg.cholesky, (Q, R)), y, ours())
    return slow_down(clock.race({OURS: ours, "yardstick": other}, steps_in(y), 3, 300), 1.5, 1.2)


def exported_filter(clock):
    y, model = tracks(None), additive(ss.trace(move_matrix), ss.trace(sense_norm))
    with tempfile.TemporaryDirectory() as folder:
        source = ss.export(model, folder, "radar", "float64")[1]
        libraries = {"exported": library_of([source], [FOLDER / "exported.c", "-I", folder])}
    libraries["yardstick, scalar"] = library_of([FOLDER / "filter.c", "-DSCALAR"])
    if not all(libraries.values()):
        return UNMEASURED
    noises = np.linalg.cholesky(Q), np.linalg.cholesky(R)
    entries = {
        k: yardstick(each.filter, 1, noises, y, ss.filter(model, y))
        for k, each in libraries.items()
    }
    return slow_down(clock.race(entries, steps_in(y), 3, 300), 1.3)


def smoother(count, limit, aim, clock):
    if not (library := compiled("smoother.c", False, True)):
        return UNMEASURED
    y, numbers = tracks(count), (paper.ACCEL_STD, paper.TURN_STD, paper.SENSOR_STD)
    ours = partial(ESTIMATORS[SMOOTHER], paper.MODEL, y, workers=1)
    function = (library.smooth_batch, lanes_of(library)) if count else (library.smooth_one, 1)
    entries = {OURS: ours, "yardstick": yardstick(*function, numbers, y, ours(), paper.PASSES)}
    return slow_down(clock.race(entries, steps_in(y, SMOOTHER), 3, 300), limit, aim)


def traced_smoother(count, clock):
    turn = ss.Conditional(ss.trace(move_matrix), factor=ss.trace(turn_noise))
    y, model = tracks(count), ss.Model(PRIOR, turn, paper.MODEL.observation)
    traced, ready = (partial(ESTIMATORS[SMOOTHER], m, y, workers=1) for m in (model, paper.MODEL))
    entries = {"traced": Entry(traced, agrees(ready(), of_result)), "ready": ready}
    return slow_down(clock.race(entries, steps_in(y, SMOOTHER), 3, 300), 1.5, 1.1)


ROWS = {
    "yardstick, 10-pass smoother, one track": partial(smoother, None, 1.4, 1.1),
    "yardstick, 10-pass smoother, 100 tracks": partial(smoother, 100, 1.7, 1.2),
    "10-pass smoother, turn and its noise traced, one track": partial(traced_smoother, None),
    "10-pass smoother, turn and its noise traced, 100 tracks": partial(traced_smoother, 100),
    "yardstick, additive filter, one track": partial(traced_filter, None),
    "yardstick, additive filter, 100 tracks": partial(traced_filter, 100),
    "yardstick with scalar math.h, exported filter": exported_filter,
}
