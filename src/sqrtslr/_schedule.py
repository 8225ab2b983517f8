"""How a batch is laid out in lanes and threads, and running it."""

import _thread
import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from ._checks import choice
from ._core import backends
from ._core.batch import Batch
from ._sources import Calls

Backend: TypeAlias = Literal["auto", "native", "lapack"]

# Below this much work, in roughly nanoseconds, starting a thread costs more than it saves.
_THREAD_WORK = 400_000
# More would only use up the memory that their stacks and work spaces take.
_MOST_THREADS = max(64, 4 * (os.cpu_count() or 1))
# Lanes beat one problem at a time while a block's matrices stay in the cache.
_LANE_SIZE = 24
# Numbers that a vectorized Python function is asked for in one call.
_CHUNK_ENTRIES = 2**16
_LANE_ENTRIES = 2**18


@dataclass(slots=True)
class Job:
    """What decides a run's layout, apart from its length."""

    tracks: int
    size: int  # the larger of n and m
    entries: int  # numbers evaluated in one regression
    affine: bool  # later passes have nothing to regress
    calls: Calls
    single: bool
    lapack: bool
    workers: int | None


class Layout(NamedTuple):
    """Tracks to a block, rows regressed at once in later passes, and threads."""

    lanes: int
    span: int
    threads: int


_PLAIN = Layout(1, 0, 1)


def simd_path() -> str:
    """Name the build of the native kernels that is in use.

    It is the fastest that the CPU can run, unless the environment variable ``SQRTSLR_SIMD``
    named another when the package was imported.

    Returns
    -------
    {"portable", "avx2", "avx512"}
    """
    return backends.simd_path()


def uses_lapack(backend: object) -> bool:
    """Resolve `backend`. The native kernels measure faster at every size, so auto takes them."""
    return choice(backend, "backend", ("auto", "native", "lapack")) == "lapack"


def usable_cores() -> int:
    """Count the cores that this process may use, within OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores or 1, int(limit)) if limit.isdecimal() and int(limit) else cores or 1


def plan(job: Job, steps: int, passes: int, later: bool) -> Layout:
    """Lay a job out. `later` says that some pass regresses about an earlier one."""
    ahead = steps if later and not job.affine else 0  # rows that can be regressed together
    if (job.tracks == 1 and not ahead) or job.calls is Calls.ONE_BY_ONE:
        return _PLAIN
    width = backends.vector_width(job.single)
    room = max(job.entries, job.size**2)
    if job.calls is Calls.VECTORIZED:
        # Python is the cost here, so lanes are as many as a call can use, on either backend.
        most = _CHUNK_ENTRIES // room
        lanes = _even_lanes(job.tracks, most, width)
        return Layout(lanes, _span(ahead, most // lanes, lanes, width), 1)

    threads = 1
    if job.tracks > 1 and job.calls is Calls.COMPILED:
        work = job.tracks * steps * passes * (50 + 2 * job.entries + job.size**3 // 2)
        threads = min(job.workers or min(usable_cores(), max(1, work // _THREAD_WORK)), job.tracks)
        threads = min(threads, _MOST_THREADS)
    if job.lapack or job.size > _LANE_SIZE or room * width > _LANE_ENTRIES:
        return Layout(1, 0, threads)
    # The kernels are quickest on exactly one vector of lanes, if most of it is in use.
    if 2 * job.tracks <= width * threads or width == 1:
        return Layout(1, _span(ahead, width, 1, width), threads)
    return Layout(width, 0, min(threads, math.ceil(job.tracks / width)))


def _even_lanes(tracks: int, most: int, width: int) -> int:
    """Choose whole vectors of lanes, for blocks of about equal size."""
    if most < width or 2 * tracks <= width or tracks == 1:
        return 1
    blocks = math.ceil(tracks / (most // width * width))
    return math.ceil(tracks / blocks / width) * width


def _span(rows: int, most: int, lanes: int, width: int) -> int:
    step = width if lanes == 1 else 1
    span = min(most // step, math.ceil(rows / step)) * step
    return span if span > 1 and rows > 1 else 0


def execute(batch: Batch, threads: int, on_progress: Callable[[float], None] | None) -> None:
    """Work through a batch. Threads last for one call, so none is at work at a fork."""
    if threads == 1:
        batch.work(True)
        return
    errors: list[BaseException] = []

    def assist(finished: threading.Event) -> None:
        try:
            batch.work(False)
        except BaseException as error:
            errors.append(error)
            batch.stop()
        finally:
            finished.set()

    helpers: list[threading.Event] = []
    try:
        for _ in range(threads - 1):
            finished = threading.Event()
            # Thread.start would wait for an idle core to wake, which can take a millisecond.
            try:
                _thread.start_new_thread(assist, (finished,))
            except RuntimeError:  # The system allows no more, and those there are will do.
                break
            helpers.append(finished)
        batch.work(True)
        for finished in helpers:
            while not finished.wait(0.1):
                if on_progress:
                    on_progress(batch.done)
    finally:
        batch.stop()
        for finished in helpers:
            finished.wait()
    if errors:
        raise errors[0]
