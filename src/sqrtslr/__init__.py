"""Square-root sigma-point filters and smoothers, built on QR alone."""

from . import diagnostics, models, plot, quaternion, rules
from ._affine import Affine
from ._base.errors import (
    ConvergenceWarning,
    FailedTrackWarning,
    GateWarning,
    InputError,
    InputWarning,
    LimitError,
    ModelError,
    NumericalError,
    PrecisionWarning,
    RotationWarning,
)
from ._base.names import publish as _publish
from ._conditional import Conditional
from ._core.capi.table import capsule as _C_API  # noqa: F401  (sqrtslr.h imports it by this name)
from ._core.capi.table import use_binder as _use_binder
from ._engine.outside import opened as _opened
from ._engine.resources import simd_path
from ._estimators.bank import FilterBank
from ._estimators.iterated import iterated_smooth
from ._estimators.observe import observe
from ._estimators.online import Filter
from ._estimators.operations import invert, regress
from ._estimators.series import filter, log_likelihood, smooth
from ._estimators.simulate import simulate
from ._export.export import export
from ._fit.fit import fit
from ._fit.likelihood import Likelihood
from ._fit.result import FitResult
from ._gaussian import Gaussian
from ._include import get_include
from ._model import Model
from ._results import FilterResult, IteratedResult, SmoothResult
from ._sources.decorator import trace
from ._sources.foreign import CFunction
from ._sources.inputs import Constant, PerTrack, Shared
from ._switching import Switching
from ._tables.table import Table
from ._update import Update
from .models._discretize import discretize

__version__ = "0.1.0"

_use_binder(_opened)

__all__ = [
    "Affine",
    "CFunction",
    "Conditional",
    "Constant",
    "ConvergenceWarning",
    "FailedTrackWarning",
    "Filter",
    "FilterBank",
    "FilterResult",
    "FitResult",
    "GateWarning",
    "Gaussian",
    "InputError",
    "InputWarning",
    "IteratedResult",
    "Likelihood",
    "LimitError",
    "Model",
    "ModelError",
    "NumericalError",
    "PerTrack",
    "PrecisionWarning",
    "RotationWarning",
    "Shared",
    "SmoothResult",
    "Switching",
    "Table",
    "Update",
    "diagnostics",
    "discretize",
    "export",
    "filter",
    "fit",
    "get_include",
    "invert",
    "iterated_smooth",
    "log_likelihood",
    "models",
    "observe",
    "plot",
    "quaternion",
    "regress",
    "rules",
    "simd_path",
    "simulate",
    "smooth",
    "trace",
]

_publish(globals())
