"""Square-root sigma-point filters and smoothers, built on QR alone."""

from . import diagnostics, models, plot, rules
from ._conditional import Affine, Conditional
from ._core.capi import capsule as _C_API  # noqa: F401  (sqrtslr.h imports it by this name)
from ._discretize import discretize
from ._errors import (
    ConvergenceWarning,
    FailedTrackWarning,
    GateWarning,
    InputError,
    InputWarning,
    LimitError,
    ModelError,
    NumericalError,
    PrecisionWarning,
)
from ._estimators import filter, iterated_smooth, log_likelihood, smooth
from ._fit import FitResult, fit
from ._foreign import CFunction
from ._gaussian import Gaussian
from ._include import get_include
from ._inputs import Constant, PerTrack, Shared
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
    "Constant",
    "ConvergenceWarning",
    "FailedTrackWarning",
    "Filter",
    "FilterResult",
    "FitResult",
    "GateWarning",
    "Gaussian",
    "InputError",
    "InputWarning",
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
    "diagnostics",
    "discretize",
    "filter",
    "fit",
    "get_include",
    "invert",
    "iterated_smooth",
    "log_likelihood",
    "models",
    "plot",
    "regress",
    "rules",
    "simd_path",
    "simulate",
    "smooth",
]

_publish(globals())
