"""Square-root sigma-point filters and smoothers, built on QR alone."""

from . import models, rules
from ._conditional import Affine, Conditional
from ._errors import (
    ConvergenceWarning,
    FailedTrackWarning,
    InputError,
    LimitError,
    ModelError,
    NumericalError,
    PrecisionWarning,
)
from ._estimators import filter, iterated_smooth, log_likelihood, smooth
from ._foreign import CFunction
from ._gaussian import Gaussian
from ._inputs import PerTrack, Shared
from ._model import Model
from ._online import Filter
from ._operations import invert, regress
from ._results import FilterResult, IteratedResult, SmoothResult
from ._schedule import simd_path
from ._simulate import simulate
from ._stored import publish as _publish
from ._update import Update

__version__ = "0.1.0"

__all__ = [
    "Affine",
    "CFunction",
    "Conditional",
    "ConvergenceWarning",
    "FailedTrackWarning",
    "Filter",
    "FilterResult",
    "Gaussian",
    "InputError",
    "IteratedResult",
    "LimitError",
    "Model",
    "ModelError",
    "NumericalError",
    "PerTrack",
    "PrecisionWarning",
    "Shared",
    "SmoothResult",
    "Update",
    "filter",
    "invert",
    "iterated_smooth",
    "log_likelihood",
    "models",
    "regress",
    "rules",
    "simd_path",
    "simulate",
    "smooth",
]

_publish(globals())
