"""Timing calls in turn, once their answers are known to agree."""

from collections.abc import Callable
from contextlib import nullcontext
from time import perf_counter
from typing import NamedTuple

import numpy as np

OURS = "sqrtslr"


class Disagreement(Exception):
    """Two answers differ, so their times cannot be compared."""


class Entry(NamedTuple):
    """A call to time."""

    call: Callable
    check: Callable | None = None  # takes the call's result, and raises Disagreement
    context: Callable = nullcontext  # entered outside the timing
    prepare: Callable = lambda: None  # called before each call, outside the timing

    def once(self):
        """The time of one call, and its result."""
        with self.context():
            self.prepare()
            start = perf_counter()
            result = self.call()
            return perf_counter() - start, result

    def turn(self, seconds):
        """The best of as many calls as fit."""
        best, call = np.inf, self.call
        with self.context():
            end = perf_counter() + seconds
            while perf_counter() < end or best == np.inf:
                self.prepare()
                start = perf_counter()
                call()
                best = min(best, perf_counter() - start)
        return best


class Time(NamedTuple):
    step: float  # µs
    compiling: float  # s


class Clock(NamedTuple):
    quick: bool

    def race(self, entries, steps, seconds=0.5, turns=10):
        """Time named entries or bare calls, giving each about `seconds` in short turns."""
        entries = {k: Entry(e) if callable(e) else e for k, e in entries.items()}
        first = {name: _first_call(name, entry) for name, entry in entries.items()}
        seconds, least = (0.02, 1) if self.quick else (seconds, 3)
        best = dict.fromkeys(entries, np.inf)
        rounds, end = 0, perf_counter() + seconds * len(entries)
        while rounds < least or perf_counter() < end:
            for name, entry in entries.items():
                best[name] = min(best[name], entry.turn(seconds / turns))
            rounds += 1
        return {k: Time(1e6 * best[k] / steps, max(0, first[k] - best[k])) for k in entries}


def _first_call(name, entry):
    elapsed, result = entry.once()
    if entry.check:
        try:
            entry.check(result)
        except Disagreement as error:
            raise Disagreement(f"{name} disagrees: {error}") from None
    return elapsed


def agrees(expected, moments, tol=1e-6):
    """Make a check that `moments(result)` gives the expected means and covariances.

    Both are compared in units of the expected standard deviations.
    """

    def check(result):
        (mean, cov), std = map(np.asarray, moments(result)), expected.std
        if mean.shape != std.shape:
            raise Disagreement(f"its means have shape {mean.shape}, not {std.shape}")
        gaps = (
            (mean - expected.mean) / std,
            (cov - expected.cov) / std[..., None] / std[..., None, :],
        )
        for name, gap in zip(("means", "covariances"), gaps, strict=True):
            if not np.abs(gap).max() <= tol:
                raise Disagreement(f"its {name} are off by {np.abs(gap).max():.1e}, above {tol:g}")

    return check


def of_result(result):
    return result.mean, result.cov


def of_factors(pair):
    mean, chol = map(np.asarray, pair)
    return mean, chol @ chol.swapaxes(-1, -2)
