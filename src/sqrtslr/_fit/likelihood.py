"""The log-likelihood as a function of a model's parameters."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import (
    ConvergenceWarning,
    GateWarning,
    InputError,
    InputWarning,
    NumericalError,
    PrecisionWarning,
    RotationWarning,
    muted,
    warn,
)
from .._base.frames import is_table
from .._base.stored import Stored
from .._engine.measurements import measured_numbers
from .._engine.resources import Backend
from .._engine.setup import Options
from .._rules import Rule
from .._switching import AnyModel
from .._tables.table import Table
from .differences import EPSILON, Survey, sizes_of
from .evaluator import Evaluator, Problem
from .for_jax import jax_function
from .gradient import Sweeper
from .parameters import Layout, Params, packed

Method: TypeAlias = Literal["filter", "smoother"]
# Warnings about points that are only passed through would mislead.
PASSING = ConvergenceWarning, GateWarning, PrecisionWarning, RotationWarning
_ROUGH = "the gradient may be far off: it was differenced in float32, since float64 fails ({})"


class Likelihood(Stored):
    """The log-likelihood of y as a function of a model's parameters, with its gradient.

    The parameters are an array of shape (p,), or a dict of numbers and arrays.

    Parameters
    ----------
    build : callable
        Makes a `Model` or a `Switching` from the parameters. Hand them to a traced or Numba
        function with `functools.partial`, and it is traced or compiled only once.
    y : array_like, shape (T, m), (T,) or (B, T, m); or Table
        The tracks share the parameters.
    method : {"filter", "smoother"}, optional
        Whether a nonlinear model is linearised about the filter's predictions, or about the
        converged iterated smoother. The smoother's is also the closer for counts and for `dof`. The
        default is the filter's, but the smoother's for counts.
    log_prior : callable, optional
        A function of the parameters, which is added to the log-likelihood.
    inputs, rule, dtype, backend, workers, update_iterations
        As for `filter`. There is no gate: it would reward a model for rejecting measurements.

    Attributes
    ----------
    gradient_method : str
        How the last gradient was found. It begins with "a sweep" or with "differences".
    """

    gradient_method: str

    def __init__(
        self,
        build: Callable[[Params], AnyModel],
        y: ArrayLike | Table,
        *,
        method: Method | None = None,
        log_prior: Callable[[Params], float] | None = None,
        inputs: Mapping[str, Any] | None = None,
        rule: Rule | None = None,
        dtype: DTypeLike | None = None,
        backend: Backend = "auto",
        workers: int | None = None,
        update_iterations: int = 1,
    ) -> None:
        options = Options(rule, dtype, backend, workers, update_iterations)
        self._problem = checked_problem(build, _own(y), _own(inputs), options, method, log_prior)
        self._sweepers: dict[tuple[Layout, bool], Sweeper] = {}
        self.gradient_method = ""

    def __call__(self, params: Params) -> Any:
        """Evaluate it. What `build` or its model raises is passed on.

        Parameters
        ----------
        params : array_like of shape (p,) or (K, p), or dict

        Returns
        -------
        float, or ndarray of shape (K,)
            Minus infinity where `log_prior` is.
        """
        layout, x = packed(params, "params", may_be_many=True)
        evaluator = self._sweeper(layout).evaluator
        totals = evaluator.totals(np.atleast_2d(x))
        for k in np.flatnonzero(totals == -np.inf):  # Run again, to raise the cause.
            point = np.atleast_2d(x)[k]
            try:
                if evaluator.log_prior(point) > -np.inf:
                    evaluator.of(evaluator.model_at(point))
            except Exception as error:
                if x.ndim > 1:
                    error.add_note(f"raised at params[{k}]")
                raise
        return totals if x.ndim > 1 else float(totals[0])

    def value_and_grad(self, params: Params) -> tuple[float, Params]:
        """Evaluate it and its gradient.

        Parameters
        ----------
        params : array_like of shape (p,), or dict

        Returns
        -------
        value : float
        gradient : ndarray of shape (p,), or a dict like `params`
            Zero where `log_prior` is minus infinity.
        """
        layout, x = packed(params, "params")
        sweeper = self._sweeper(layout)
        value, slopes = sweeper.at(x)
        self.gradient_method = sweeper.method
        if value == -np.inf:
            slopes[:] = 0
        elif (left := np.isnan(slopes)).any():
            evaluator, own = sweeper.evaluator, value
            if evaluator.single:  # Its steps must be so long that they can span several peaks.
                finer = self._sweeper(layout, in_float64=True).evaluator
                with muted(*PASSING, InputWarning):
                    total = finer.totals(x[None])[0]
                if total > -np.inf:
                    evaluator, own = finer, total
                else:
                    warn(_ROUGH.format(finer.failure), PrecisionWarning)
            slopes[left] = _differenced(evaluator, x, own, left)
        return value, layout.unpack(slopes)

    def to_jax(self) -> Callable[[Any], Any]:
        """Wrap it as a JAX function of the parameters, which jit, grad and vmap accept.

        Where `build` or its model raises, the function gives minus infinity, and warns once. It has
        no second derivative. Needs JAX.

        Returns
        -------
        callable
            Of an array of shape (p,), or a dict.
        """
        return jax_function(self, self.value_and_grad)

    def _sweeper(self, layout: Layout, in_float64: bool = False) -> Sweeper:
        key, problem = (layout, in_float64), self._problem
        if key not in self._sweepers:
            if in_float64:
                problem = problem._replace(options=problem.options._replace(dtype=FLOAT64))
            box = np.tile([-np.inf, np.inf], (layout.size, 1))
            self._sweepers[key] = Sweeper(Evaluator(problem, layout, box))
        self._sweepers[key].refresh()
        return self._sweepers[key]

    def _fields(self) -> dict[str, Any]:
        build, y, _, inputs, options, method, log_prior = self._problem
        names = "rule", "dtype", "backend", "workers", "update_iterations"
        given = {"build": build, "y": y, "inputs": inputs, "method": method, "log_prior": log_prior}
        return given | {name: getattr(options, name) for name in names}


def _own(data: Any) -> Any:
    """Copy what the caller may change between calls."""
    if isinstance(data, Mapping) and not is_table(data):
        return {name: _own(value) for name, value in data.items()}
    if isinstance(data, memoryview):
        return np.array(data)
    return data if isinstance(data, Table) else copy.deepcopy(data)


def checked_problem(
    build: Any, y: Any, inputs: Any, options: Options, method: Any, log_prior: Any
) -> Problem:
    """Check what can be checked before there is a model."""
    if not callable(build):
        raise InputError(f"build must be a function that makes a Model, got {type(build).__name__}")
    if not (log_prior is None or callable(log_prior)):
        raise InputError(f"log_prior must be a function, got {type(log_prior).__name__}")
    if method is not None:
        check.choice(method, "method", ("filter", "smoother"))
    numbers = y._measured if isinstance(y, Table) else measured_numbers(y, None)
    if np.isnan(numbers).all():
        raise InputError("y has no measurements to fit")
    prepared = y if isinstance(y, Table) else numbers
    return Problem(build, y, prepared, inputs, options, method, log_prior)


def _differenced(evaluator: Evaluator, x: Array, value: float, axes: Array) -> Array:
    box = np.where(axes[:, None], [-np.inf, np.inf], x[:, None])
    epsilon = EPSILON[evaluator.single]
    with muted(*PASSING, InputWarning), np.errstate(all="ignore"):
        start = 1e-3 * np.maximum(sizes_of(x), 1e-30), epsilon * max(1, abs(value)), epsilon
        survey = Survey(lambda points: -evaluator.totals(points), x, -value, box, *start)
        if not evaluator.single:  # Where the data say little, a standard error is far too long.
            survey.steps = np.minimum(survey.steps, 0.05 * np.maximum(abs(x), 1))
        slopes = survey.slopes()
    if (lost := axes & np.isnan(slopes)).any():
        raise NumericalError(
            f"there is no slope in {evaluator.layout.listed(lost)}, since the model fails on both "
            f"sides ({evaluator.failure})"
        )
    return -slopes[axes]
