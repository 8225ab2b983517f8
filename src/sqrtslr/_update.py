"""What the online filter's update returns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._base.checks import FLOAT32, FLOAT64, Array
from ._base.covariance import covariance
from ._base.stored import Stored
from ._core.bindings.gaussians import triangles
from ._core.bindings.steps import Outcome


class Update(Stored, Outcome):
    """How a measurement compared with its prediction.

    It unpacks as ``innovation, nis, log_likelihood``. From a `FilterBank`, every attribute has a
    first axis for the tracks, and from its `preview` a second for the measurements.

    Attributes
    ----------
    nis : float
        The normalised innovation squared; NaN if nothing was measured.
    log_likelihood : float
        The measurement's log density, given the earlier ones.
    rejected : bool
        Whether a gate turned it away, or in a stack some part of it. That changed nothing in the
        filter, and a part is not in `log_likelihood` if others were used.
    """

    @classmethod
    def _of_none(cls, shape: tuple[int, ...], size: int, dtype: np.dtype[Any]) -> "Update":
        """A bank's, for a shape with no entries."""
        self = cls()
        self._set_scores(np.empty(shape), np.empty(shape), np.empty(shape, bool))
        self._many = {
            "innovation": np.empty((*shape, size), dtype),
            "chol": np.empty((*shape, size, size), dtype),
        }
        return self

    @classmethod
    def _of_gap(cls, size: int, dtype: np.dtype[Any]) -> "Update":
        self = cls()
        arrays = {"innovation": np.full(size, np.nan, dtype), "chol": np.zeros((size, size), dtype)}
        self._restore({**arrays, "nis": np.nan, "log_likelihood": 0.0, "rejected": False})
        return self

    def _rows(self) -> Array:
        numbers = np.frombuffer(self._numbers, FLOAT32 if self._single else FLOAT64)
        return numbers.reshape(-1 if self._size else 1, self._size)

    @property
    def innovation(self) -> Array:
        """The measurement less its prediction, shape (m,); NaN where it was missing."""
        if (many := self._many) is None:
            return np.array(self._rows()[0])
        if "innovation" not in many:  # A preview has far more of these than most users read.
            found, angles = many["columns"].T - many["predicted"], list(many["angles"])
            found[..., angles] -= 2 * np.pi * np.rint(found[..., angles] / (2 * np.pi))
            many["innovation"] = found.astype(many["predicted"].dtype, copy=False)
        return np.asarray(many["innovation"])

    @property
    def chol(self) -> Array:
        """The innovation's lower factor, shape (m, m), before any weights; zero where missing."""
        if self._many is not None:
            return np.broadcast_to(
                self._many["chol"], self.nis.shape + self._many["chol"].shape[-2:]
            )
        rows = self._rows()[1:]
        if not self._folded:
            return rows.copy()
        whitened = triangles(np.array(rows[:-1].T[None], FLOAT64, order="C"), True)[0]
        chol: Array = (rows[-1, :, None] * whitened).astype(rows.dtype)
        return chol

    @property
    def cov(self) -> Array:
        """The innovation's covariance, shape (m, m)."""
        return covariance(self.chol)

    @property
    def weights(self) -> Array:
        """Each component's weight, shape (m,): as a result's `weights` are."""
        innovation = self.innovation
        if self._many is not None and "weights" in self._many:
            return np.asarray(self._many["weights"])
        if self._weights is None:
            return np.where(np.isnan(innovation), innovation, np.ones_like(innovation))
        return np.frombuffer(self._weights, innovation.dtype).copy()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.innovation, self.nis, self.log_likelihood))

    def _fields(self) -> dict[str, Any]:
        names = "innovation", "chol", "nis", "log_likelihood", "rejected", "weights"
        return {name: getattr(self, name) for name in names}

    def _restore(self, fields: dict[str, Any]) -> None:
        self._set_scores(fields["nis"], fields["log_likelihood"], fields["rejected"])
        if fields["innovation"].ndim > 1:
            self._many = {name: fields[name] for name in ("innovation", "chol", "weights")}
            return
        rows = np.vstack([fields["innovation"], fields["chol"]])
        self._numbers, self._size, self._single = rows.tobytes(), rows.shape[1], rows.itemsize == 4
        if "weights" in fields:  # since format 3
            self._weights = fields["weights"].tobytes()

    def __repr__(self) -> str:
        return (
            f"Update(innovation={self.innovation!r}, nis={self.nis!r}, "
            f"log_likelihood={self.log_likelihood!r}, rejected={self.rejected})"
        )
