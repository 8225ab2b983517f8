"""What a fit returns."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import warn
from .._base.stored import Stored
from .._switching import AnyModel
from .search import listed


class FitResult(Stored):
    """The parameters that `fit` found, and how far to trust them.

    Attributes
    ----------
    params : ndarray, shape (p,)
    model : Model or Switching
        ``build(params)``.
    log_likelihood : float
        At `params`, summed over a batch's tracks.
    converged : bool
        Whether `params` was shown to be a local maximum within the bounds.
    message : str
        How near the maximum is, or why none was found.
    at_bound : ndarray of bool, shape (p,)
        The parameters that rest on a bound.
    evaluations : int
        How many points were tried.
    """

    params: Array
    model: AnyModel
    log_likelihood: float
    converged: bool
    message: str
    at_bound: Array
    evaluations: int
    _cov: Array

    def __init__(self) -> None:
        raise TypeError("a FitResult comes from fit")

    @property
    def cov(self) -> Array:
        """The inverse of the observed information, shape (p, p).

        A parameter on a bound has NaN, and the others' covariance takes it as known. All is NaN
        if the fit has not converged. Reading a NaN gives a RuntimeWarning that says why.
        """
        if not self.converged:
            warn(f"there are no standard errors, since {self.message}", RuntimeWarning)
        elif self.at_bound.any():
            warn(f"there is no standard error on a bound: {listed(self.at_bound)}", RuntimeWarning)
        return self._cov

    @property
    def std(self) -> Array:
        """The standard errors, shape (p,), from `cov`."""
        std: Array = np.sqrt(np.diagonal(self.cov))
        return std

    def _fields(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def _restore(self, fields: dict[str, Any]) -> None:
        self.__dict__ = {"_" * (name == "cov") + name: value for name, value in fields.items()}

    def __repr__(self) -> str:
        errors = np.sqrt(np.diagonal(self._cov))
        shown = [
            f"{value:.6g}" + (" (on a bound)" if held else f" ± {error:.3g}" * self.converged)
            for value, error, held in zip(self.params, errors, self.at_bound, strict=True)
        ]
        return (
            f"<FitResult [{', '.join(shown)}], log-likelihood {self.log_likelihood:.3f}; "
            f"{'converged' if self.converged else 'not converged'}: {self.message}>"
        )
