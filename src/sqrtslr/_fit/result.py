"""What a fit returns."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import warn
from .._base.extras import require
from .._base.stored import Stored
from .._switching import AnyModel
from .parameters import Params, packed


class FitResult(Stored):
    """The parameters that `fit` found, and how far to trust them.

    Attributes
    ----------
    params : ndarray of shape (p,), or dict
        Like the start.
    model : Model or Switching
        ``build(params)``.
    log_likelihood : float
        At `params`, summed over a batch's tracks, and without any log-prior.
    converged : bool
        Whether `params` was shown to be a local maximum within the bounds.
    message : str
        How near the maximum is, or why none was found.
    at_bound : ndarray of bool, or dict
        The parameters that rest on a bound.
    evaluations : int
        How many points were tried.
    method : {"filter", "smoother"}
    gradient_method : str
        As for `Likelihood`.
    """

    params: Params
    model: AnyModel
    log_likelihood: float
    converged: bool
    message: str
    at_bound: Params
    evaluations: int
    method: str
    gradient_method: str
    _cov: Array

    def __init__(self) -> None:
        raise TypeError("a FitResult comes from fit")

    @property
    def cov(self) -> Array:
        """The inverse of the observed information, shape (p, p), in the order of `to_frame`.

        A parameter on a bound has NaN, and the others' covariance takes it as known. All is NaN
        if the fit has not converged. Reading a NaN gives a RuntimeWarning that says why.
        """
        if not self.converged:
            warn(f"there are no standard errors, since {self.message}", RuntimeWarning)
        elif (held := _flat(self.at_bound)).any():
            names = packed(self.params, "params")[0].listed(held)
            warn(f"there is no standard error on a bound: {names}", RuntimeWarning)
        return self._cov

    @property
    def std(self) -> Params:
        """The standard errors, like `params`, from `cov`."""
        return packed(self.params, "params")[0].unpack(np.sqrt(np.diagonal(self.cov)))

    def to_frame(self) -> Any:
        """Tabulate the parameters. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each number, with the columns value, std and at_bound.
        """
        pandas = require("pandas", "pandas", "FitResult.to_frame")
        layout, x = packed(self.params, "params")
        cov = self._cov if self.converged else self.cov  # A column says which are on a bound.
        columns = {"value": x, "std": np.sqrt(np.diagonal(cov)), "at_bound": _flat(self.at_bound)}
        names = range(len(x)) if layout.shapes is None else layout.names
        return pandas.DataFrame(columns, pandas.Index(names, name="parameter"))

    def _fields(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def _restore(self, fields: dict[str, Any]) -> None:
        fields = {"method": "filter", "gradient_method": "differences"} | fields  # since format 7
        self.__dict__ = {"_" * (name == "cov") + name: value for name, value in fields.items()}

    def __repr__(self) -> str:
        layout, x = packed(self.params, "params")
        errors = np.sqrt(np.diagonal(self._cov))
        shown = [
            f"{name} = " * (layout.shapes is not None)
            + f"{value:.6g}"
            + (" (on a bound)" if held else f" ± {error:.3g}" * self.converged)
            for name, value, error, held in zip(
                layout.names, x, errors, _flat(self.at_bound), strict=True
            )
        ]
        return (
            f"<FitResult [{', '.join(shown)}], log-likelihood {self.log_likelihood:.3f}; "
            f"{'converged' if self.converged else 'not converged'}: {self.message}>"
        )


def _flat(params: Params) -> Array:
    return np.concatenate(list(params.values()), axis=None) if isinstance(params, dict) else params
