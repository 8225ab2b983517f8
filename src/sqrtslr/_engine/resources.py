"""What a run works with: the kernels, and threads."""

import _thread
import os
import threading
from typing import Literal, TypeAlias

from .._base.checks import choice
from .._core.base.native import path_in_use
from .._core.bindings.batch import Batch

Backend: TypeAlias = Literal["auto", "native", "lapack"]

# More would only use up the memory that their stacks and work spaces take.
_MOST_THREADS = max(64, 4 * (os.cpu_count() or 1))
_LAPACK_SIZE = 512


def simd_path() -> str:
    """Name the build of the native kernels that is in use.

    It is the fastest that the CPU can run, unless the environment variable ``SQRTSLR_SIMD``
    named another when the package was imported.

    Returns
    -------
    {"portable", "avx2", "avx512"}
    """
    return path_in_use()


def uses_lapack(backend: object, n: int, tracks: int = 1, workers: int | None = None) -> bool:
    """Resolve `backend`. LAPACK is the faster only by its threads, on one very large state."""
    if choice(backend, "backend", ("auto", "native", "lapack")) != "auto":
        return backend == "lapack"
    if n < _LAPACK_SIZE or tracks > 1 or most_threads(workers) == 1:
        return False
    return all(os.environ.get(name) != "1" for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"))


def most_threads(workers: int | None) -> int:
    """Resolve `workers`: by default the cores that this process may use, within OMP_NUM_THREADS."""
    if workers is not None:
        return min(workers, _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores or 1, int(limit)) if limit.isdecimal() and int(limit) else cores or 1


def execute(batch: Batch, threads: int) -> None:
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
                if batch.on_progress:
                    batch.on_progress(batch.done)
    finally:
        batch.stop()
        for finished in helpers:
            finished.wait()
    if errors:
        raise errors[0]
