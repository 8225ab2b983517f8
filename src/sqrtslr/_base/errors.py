"""The errors and warnings that the package raises."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])
_GIVEN: ContextVar[set[type[Warning]] | None] = ContextVar("warnings given", default=None)
_MUTED: ContextVar[tuple[type[Warning], ...]] = ContextVar("warnings muted", default=())


class _Located(Exception):
    track: Any = None
    row: int | None = None


class InputError(_Located, ValueError):
    """An argument, a measurement or a per-step input is not valid.

    Attributes
    ----------
    track, row : int or None
        Where, if the fault has a place. For a `Table`, the track's name and the frame's row.
    """


class LimitError(InputError):
    """A problem is larger than the package accepts."""


class ModelError(_Located, ValueError):
    """A model's function failed, or returned something that cannot be used.

    Attributes
    ----------
    track, row : int or None
        Where, if the fault has a place. For a `Table`, the track's name and the frame's row.
    """


class NumericalError(_Located, ArithmeticError):
    """The estimate overflowed, or a noiseless measurement contradicts it.

    Attributes
    ----------
    track, row : int or None
        Where. For a `Table`, the track's name and the frame's row.
    """


class PrecisionWarning(RuntimeWarning):
    """Rounding may have spoilt the result."""


class GateWarning(RuntimeWarning):
    """The gate rejected so many measurements in a row that the filter has probably lost them."""


class RotationWarning(RuntimeWarning):
    """An angle or a rotation is so uncertain that its sigma points pass a half turn."""


class InputWarning(RuntimeWarning):
    """An argument is valid, but was probably meant to be read another way."""


class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped before it converged."""


class FailedTrackWarning(RuntimeWarning):
    """Some tracks failed under ``on_error="nan"``."""


@contextlib.contextmanager
def one_of_each_warning() -> Iterator[None]:
    """Let several runs warn as one does."""
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)


@contextlib.contextmanager
def muted(*categories: type[Warning]) -> Iterator[None]:
    """Give none of these. Unlike `warnings.catch_warnings`, this leaves other threads alone."""
    token = _MUTED.set(_MUTED.get() + categories)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package."""
    if category in _MUTED.get():
        return
    if (given := _GIVEN.get()) is not None:
        if category in given:
            return
        given.add(category)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
