"""This code against an earlier revision, on one thread: 0ebade9, or the one that the environment
variable SQRTSLR_EARLIER names. That is built once, under build/earlier, and takes its turns in
another process. The model with n = 15 has two Numba functions that return tuples and call no
trigonometry, so as not to hide the filter's cost. A call on one row is timed whole.
"""

import math
import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numba
from child import in_child
from report import Row, speed_up, verdict
from timing import agrees, of_result
from workloads import ESTIMATORS, TIMED, linear, linear_matrices, paper, steps_in, tracks

import sqrtslr as ss

REVISION = os.environ.get("SQRTSLR_EARLIER", "0ebade9")
ROOT = Path(__file__).resolve().parents[2]
UNMEASURED = Row("not measured", f"{REVISION} could not be built")


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout


def install(commit, folder):
    print(f"Building {REVISION} in {folder}", file=sys.stderr)
    folder.parent.mkdir(parents=True, exist_ok=True)
    # The folder appears only when it is whole, so a broken build is never reused.
    with tempfile.TemporaryDirectory(dir=folder.parent) as source:
        output("tar", "-x", "-C", source, input=output("git", "archive", commit, cwd=ROOT))
        target = Path(source, "installed")
        output(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, source)
        target.rename(folder)


@cache
def earlier_build():
    """The folder that holds the revision's package, or None."""
    try:
        commit = output("git", "rev-parse", "--verify", f"{REVISION}^{{commit}}", cwd=ROOT)
        commit = commit.decode().strip()
        folder = ROOT / "build" / "earlier" / f"{commit[:12]}-{sys.implementation.cache_tag}"
        if not folder.exists():
            install(commit, folder)
    except (OSError, subprocess.CalledProcessError) as error:
        print(error, file=sys.stderr)
        return None
    return folder


@numba.njit
def blend(x, i):
    return 0.6 * x[i] + 0.3 * x[i - 1] / (1 + x[i - 1] ** 2)


@numba.njit
def blend_five(x, i):
    return blend(x, i), blend(x, i + 1), blend(x, i + 2), blend(x, i + 3), blend(x, i + 4)


@numba.njit
def ring(x):
    return blend_five(x, 0) + blend_five(x, 5) + blend_five(x, 10)


@numba.njit
def read_five(x, i):
    return math.sqrt((x[i] - 5) ** 2 + x[i + 1] ** 2 + x[i + 2] ** 2), x[i + 3] * (1 + x[i + 4])


@numba.njit
def readings(x):
    return read_five(x, 0) + read_five(x, 5) + read_five(x, 10)


@cache
def wide_model():
    F, Q, H, R = linear_matrices(15, 6)
    prior = linear(F, Q, H, R).prior
    return ss.Model(prior, ss.Conditional(ring, cov=Q), ss.Conditional(readings, cov=R))


def call_of(work, y):
    """Each revision makes its own call, since it cannot read the other's models."""
    if work == "10-pass smoother":
        return partial(ESTIMATORS[work], paper.MODEL, y, workers=1)
    if work == "wide filter":
        return partial(ss.filter, wide_model(), y)
    if work == "timed filter":
        return partial(ss.filter, TIMED, y, inputs={"dt": 1.0})
    return partial(ss.filter, paper.MODEL, y)


def earlier_call(folder, work, y):
    assert Path(ss.__file__).is_relative_to(folder), f"imported {ss.__file__}, not from {folder}"
    return call_of(work, y), of_result


def race(work, y, clock):
    ours, folder = call_of(work, y), earlier_build()
    make = partial(earlier_call, folder, work, y)
    with in_child(make, agrees(ours(), tuple), folder) as earlier:
        return clock.race({"now": ours, REVISION: earlier}, steps_in(y, work), 1, turns=50)


def smoother(count, clock):
    if not earlier_build():
        return UNMEASURED
    return speed_up(race("10-pass smoother", tracks(count), clock), 1.6, 2.5)


def wide_filter(clock):
    if not earlier_build():
        return UNMEASURED
    _, y = ss.simulate(wide_model(), paper.STEPS, rng=0)
    return speed_up(race("wide filter", y, clock), 1.5, 2.5)


def one_row(work, floor, clock):
    if not earlier_build():
        return UNMEASURED
    times = race(work, tracks()[:1], clock)
    return speed_up(times, floor)._replace(aim=verdict("≤ 5 µs", times["now"].step <= 5))


ROWS = {
    "earlier, 10-pass smoother, one track": partial(smoother, None),
    "earlier, 10-pass smoother, 100 tracks": partial(smoother, 100),
    "earlier, nonlinear filter, n = 15, m = 6": wide_filter,
    "earlier, filter on one row": partial(one_row, "filter", 3),
    "earlier, filter on one row, dt as an input": partial(one_row, "timed filter", 8),
}
