"""The errors and warnings that the package raises."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class _Located(Exception):
    track: int | None = None
    row: int | None = None


class InputError(_Located, ValueError):
    """An argument, a measurement or a per-step input is not valid.

    Attributes
    ----------
    track, row : int or None
        Where, if the fault has a place.
    """


class LimitError(InputError):
    """A problem is larger than the package accepts."""


class ModelError(_Located, ValueError):
    """A model's function failed, or returned something that cannot be used.

    Attributes
    ----------
    track, row : int or None
        Where, if the fault has a place.
    """


class NumericalError(_Located, ArithmeticError):
    """The estimate overflowed, or a noiseless measurement contradicts it.

    Attributes
    ----------
    track, row : int or None
        Where.
    """


class PrecisionWarning(RuntimeWarning):
    """Rounding may have spoilt the result."""


class GateWarning(RuntimeWarning):
    """The gate rejected so many measurements in a row that the filter has probably lost them."""


class InputWarning(RuntimeWarning):
    """An argument is valid, but was probably meant to be read another way."""


class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped before it converged."""


class FailedTrackWarning(RuntimeWarning):
    """Some tracks failed under ``on_error="nan"``."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
