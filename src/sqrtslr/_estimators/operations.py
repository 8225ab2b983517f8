"""The two operations of the method, on their own."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import DTypeLike

from .._affine import Affine
from .._base import checks as check
from .._base.checks import Array
from .._base.errors import InputError
from .._base.space import Space
from .._conditional import Conditional
from .._core.bindings.operations import operate
from .._engine.binding import bind, bind_rule
from .._engine.failures import explain
from .._engine.precision import warn_of_diagnosis
from .._engine.resources import Backend, uses_lapack
from .._gaussian import Gaussian
from .._rules import Rule, chosen_rule
from .._sources.source import Site
from .._sources.step_inputs import StepInputs


def regress(
    conditional: Conditional,
    gaussian: Gaussian,
    *,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
) -> Affine:
    """Fit an affine conditional by statistical linear regression (Tronarp's Corollary 1).

    For u ~ `gaussian` and v | u ~ `conditional`, the result has the least mean squared error,
    and its noise is the conditional's own together with what the fit leaves over.

    Parameters
    ----------
    conditional : Conditional
        From n components to d.
    gaussian : Gaussian
        Of n components. The slope in a component that is known exactly may come out as zero.
    inputs : mapping, optional
        One step's value of each input that the conditional names.
    rule, backend
        As for `filter`.
    dtype : {"float32", "float64"}, optional
        By default that of the Gaussian's mean.

    Returns
    -------
    Affine
        With `slope` (d, n), `offset` (d,) and `chol` (d, d). If either has rotations, it is
        `about` the Gaussian, and `offset` is the value at that mean.
    """
    (_, angles, rotations), (value, chol, slope, _) = apply_operation(
        conditional, gaussian, inputs, rule, dtype, backend, inverted=False
    )
    if rotations or gaussian.rotations:
        return Affine(slope, value, chol=chol, angles=angles, rotations=rotations, about=gaussian)
    offset = value - slope @ gaussian.mean
    return Affine(slope, offset.astype(value.dtype), chol=chol, angles=angles)


def invert(
    conditional: Conditional,
    gaussian: Gaussian,
    *,
    inputs: Mapping[str, Any] | None = None,
    rule: Rule | None = None,
    dtype: DTypeLike | None = None,
    backend: Backend = "auto",
) -> tuple[Gaussian, Affine]:
    """Turn p(u) p(v | u) into p(v) p(u | v) (Tronarp's Lemma 1), regressing first if need be.

    Parameters
    ----------
    conditional, gaussian, inputs, rule, dtype, backend
        As for `regress`.

    Returns
    -------
    marginal : Gaussian
        Of v, with d components.
    reverse : Affine
        Of u given v, with `slope` (n, d), `offset` (n,) and `chol` (n, n). An angle in v
        must be given within π of the marginal's mean. If either has rotations, it is `about` the
        marginal, and `offset` is the Gaussian's mean.
    """
    output, (value, chol, slope, reverse_chol) = apply_operation(
        conditional, gaussian, inputs, rule, dtype, backend, inverted=True
    )
    marginal = Gaussian._of(value, chol, output.rotations)
    if output.rotations or gaussian.rotations:
        mean, turns = gaussian.mean.astype(value.dtype), gaussian.rotations
        return marginal, Affine(slope, mean, chol=reverse_chol, rotations=turns, about=marginal)
    offset = gaussian.mean - slope @ value.astype(float)
    return marginal, Affine(slope, offset.astype(value.dtype), chol=reverse_chol)


def apply_operation(
    conditional: Conditional,
    gaussian: Gaussian,
    inputs: Mapping[str, Any] | None,
    rule: Rule | None,
    dtype: object,
    backend: str,
    *,
    inverted: bool,
) -> tuple[Space, tuple[Array, ...]]:
    """Returns the output's space, and the arrays of the core's `operate`."""
    check.instance(conditional, "conditional", Conditional)
    check.instance(gaussian, "gaussian", Gaussian)
    if conditional._is_heavy:
        raise InputError(
            "a conditional with dof is not Gaussian; leave dof out, or use Filter.update"
        )
    if conditional._has_counts:
        raise InputError("a conditional of counts is not Gaussian; use Filter.update")
    if gaussian.mean.ndim > 1:
        raise InputError(
            f"gaussian must be a single one, got a mean of shape {gaussian.mean.shape}"
        )
    single = check.is_single(dtype, gaussian.mean)
    if single:
        gaussian._require_float32("the Gaussian")
    given = StepInputs(inputs)
    given.refuse_unknown(conditional._takes)
    site = Site("the conditional", given, (gaussian.mean, gaussian.chol), gaussian._space, single)
    bound = bind(conditional, site, None)
    core_rule = bind_rule(chosen_rule(rule), bound, conditional._spans_state)
    failure, diagnosis, arrays = operate(
        bound.with_inputs(given),
        core_rule,
        site.space,
        gaussian.mean,
        gaussian.chol,
        single,
        uses_lapack(backend, len(gaussian.mean)),
        inverted,
    )
    if failure is not None:
        raise explain(failure, bound, given, single, None, None)
    if diagnosis is not None:
        warn_of_diagnosis(diagnosis, single, "")
    return bound.output, arrays
