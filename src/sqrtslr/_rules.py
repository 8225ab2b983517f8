"""Rules for linearising a function about a Gaussian."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base.checks import (
    FLOAT32,
    FLOAT64,
    MAX_COMPONENTS,
    Array,
    count,
    finite_array,
    frozen,
    instance,
    number,
)
from ._base.errors import InputError, LimitError
from ._base.stored import Immutable
from ._core.base.codes import Refusal
from ._core.bindings.maps import POINT_LIMIT, CoreRule


class Rule(Immutable):
    """The base of the rules, for annotations. To give a rule of your own, use `Cubature`."""

    def _bind(self, n: int) -> CoreRule:
        raise InputError(f"rule must be one of sqrtslr.rules, got {type(self).__name__}")

    def _within(self, n: int) -> "Rule":
        """The rule for n dimensions, where another part of the model may have more."""
        return self

    def _fields(self) -> dict[str, Any]:
        return dict(vars(self))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({shown})"


class SphericalRadial(Rule):
    """The cubature rule of degree 3: 2n points of equal weight, at ±√n on each axis."""

    def _bind(self, n: int) -> CoreRule:
        return CoreRule.of_kind("axes", n)


class Unscented(Rule):
    """The scaled unscented transform: the centre, and 2n points at ±alpha √(n + kappa).

    A negative weight at the centre needs no downdate. It is refused only together with a noise
    that depends on the state, or if ``beta + alpha**2 * kappa / n`` is negative, since the
    covariance that the transform gives can then be indefinite.

    Parameters
    ----------
    alpha : float, default 1
        The spread of the points.
    beta : float, default 0
        Added to the centre's weight in the covariance.
    kappa : float, default 0

    Attributes
    ----------
    alpha, beta, kappa : float
    """

    alpha: float
    beta: float
    kappa: float

    def __init__(self, alpha: float = 1, beta: float = 0, kappa: float = 0) -> None:
        vars(self).update(
            alpha=number(alpha, "alpha"), beta=number(beta, "beta"), kappa=number(kappa, "kappa")
        )
        if CoreRule.unscented(1, self.alpha, 0, 0).refusal == Refusal.BAD_ALPHA:
            raise InputError(f"alpha must be positive, from 1e-8 to 1e8, got {alpha}")

    def _bind(self, n: int) -> CoreRule:
        rule = CoreRule.unscented(n, self.alpha, self.beta, self.kappa)
        if rule.refusal == Refusal.BAD_KAPPA:
            raise InputError(f"kappa must be above -n = {-n}, got {self.kappa}")
        if rule.refusal:
            raise InputError(
                f"{self} can give an indefinite covariance in {n} dimensions: "
                f"beta + alpha**2 * kappa / n is {rule.gamma:g}, and must not be negative"
            )
        return rule


class GaussHermite(Rule):
    """The Gauss-Hermite product rule: order**n points, exact to degree 2 order - 1.

    Parameters
    ----------
    order : int
        Points on each axis, from 2 to 100. There may be 2**20 points in all.

    Attributes
    ----------
    order : int
    """

    order: int

    def __init__(self, order: int) -> None:
        vars(self).update(order=count(order, "order", 2, 100))

    def _bind(self, n: int) -> CoreRule:
        if n * math.log2(self.order) > math.log2(POINT_LIMIT):
            raise LimitError(
                f"{self} in {n} dimensions has {self.order}**{n} points, above the limit of "
                f"{POINT_LIMIT}; use a lower order, or SphericalRadial"
            )
        return _product_rule(self.order, n)


def product_nodes(order: int, n: int) -> tuple[Array, Array]:
    """Gauss and Hermite's nodes, (order**n, n), and their weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    grid = np.indices((order,) * n, dtype=np.uint8).reshape(n, -1).T
    return np.ascontiguousarray(nodes[grid]), (weights / weights.sum())[grid].prod(axis=1)


@functools.lru_cache(maxsize=4)
def _product_rule(order: int, n: int) -> CoreRule:
    return CoreRule.of_nodes(*product_nodes(order, n), exact=True)


class Cubature(Rule):
    """A rule of your own for N(0, I), with positive weights and exact to degree 2.

    Parameters
    ----------
    nodes : array_like, shape (p, n)
        One point to a row. If a noise is not additive, n counts it too, and a function of fewer
        components takes the first columns.
    weights : array_like, shape (p,)

    Attributes
    ----------
    nodes : ndarray, shape (p, n)
    weights : ndarray, shape (p,)
    """

    nodes: Array
    weights: Array

    def __init__(self, nodes: ArrayLike, weights: ArrayLike) -> None:
        z, w = finite_array(nodes, "nodes"), finite_array(weights, "weights")
        slack = 1e-5 if FLOAT32 in (z.dtype, w.dtype) else 1e-9
        z, w = (z[:, None] if z.ndim == 1 else z).astype(FLOAT64), w.astype(FLOAT64)
        if z.ndim != 2 or w.shape != z.shape[:1] or z.size == 0:
            raise InputError(
                f"nodes and weights must have shapes (p, n) and (p,), got {z.shape} and {w.shape}"
            )
        count(len(w), "the number of nodes", 1, POINT_LIMIT)
        count(z.shape[1], "the number of columns of nodes", 1, MAX_COMPONENTS)
        if (w <= 0).any():
            raise InputError(f"weights must be positive, got {w.min():g}")
        if np.abs(z).max() > 1e100 or w.max() > 1e100:
            raise InputError("a rule must be exact to degree 2, but its nodes or weights are huge")
        errors = CoreRule.of_nodes(z, w, exact=True).moment_errors()
        moments = {
            "weights must sum to 1": errors[-1, -1],
            "the nodes' weighted mean must be 0": errors[-1, :-1],
            "the nodes' weighted covariance must be the identity": errors[:-1, :-1],
        }
        for demand, error in moments.items():
            if np.abs(error).max() > slack:
                raise InputError(
                    f"a rule must be exact to degree 2: {demand}, "
                    f"but that is off by {np.abs(error).max():.2g}"
                )
        vars(self).update(nodes=frozen(z), weights=frozen(w))

    def _bind(self, n: int) -> CoreRule:
        if self.nodes.shape[1] != n:
            raise InputError(
                f"the rule's nodes must have {n} columns, as the state and any noise that is not "
                f"additive have components, got shape {self.nodes.shape}"
            )
        nodes, weights = map(np.ascontiguousarray, (self.nodes, self.weights))
        return CoreRule.of_nodes(nodes, weights, exact=False)

    def _within(self, n: int) -> Rule:
        narrow = Cubature.__new__(Cubature)
        narrow._restore({"nodes": self.nodes[:, :n], "weights": self.weights})
        return narrow

    def _restore(self, fields: dict[str, Any]) -> None:
        vars(self).update(nodes=frozen(fields["nodes"]), weights=frozen(fields["weights"]))


class Taylor(Rule):
    """The derivative at the mean, as in the extended Kalman filter.

    It comes from the conditional's `jacobian` or else from central differences, with steps
    scaled to each component's mean and spread. A noise is taken at the mean.
    """

    def _bind(self, n: int) -> CoreRule:
        return CoreRule.of_kind("taylor", n)


class _AtTheMean(Rule):
    """No linearisation: a simulation evaluates the model at its state."""

    def _bind(self, n: int) -> CoreRule:
        return CoreRule.of_kind("centre", n)


AT_THE_MEAN = _AtTheMean()
_DEFAULT = SphericalRadial()


def chosen_rule(rule: Rule | None) -> Rule:
    """Check the `rule` argument."""
    if rule is None:
        return _DEFAULT
    instance(rule, "rule", Rule)
    return rule
