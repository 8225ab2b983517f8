"""What the estimators return."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ._base import checks as check
from ._base.checks import Array
from ._base.covariance import covariance, deviations
from ._base.errors import InputError
from ._base.extras import require
from ._base.space import Space
from ._base.stored import Immutable
from ._core.bindings.gaussians import combine_with_means
from ._core.bindings.paths import cross_covariances, spread_paths
from ._gaussian import Gaussian
from ._switching import refuse_with_modes
from ._tables.paths import cross_covariances_of, deviations_of_paths
from ._tables.rows import Rows


class FilterResult(Immutable):
    """The state at each step, given the measurements up to that step.

    For a batch, every array has a first axis of B tracks, and the numbers become arrays (B,).
    For a `Table`, T is its N rows in the frame's order, and only the numbers have a track axis.
    A rotation has four entries in `mean`, and three in `chol`, `cov`, `std` and `innovations`.

    Attributes
    ----------
    mean : ndarray, shape (T, n)
    chol : ndarray, shape (T, n, n)
        Lower factors of the covariances, with diagonals that are not negative.
    log_likelihood : float
        Of all measurements that were used, summed in float64.
    innovations : ndarray, shape (T, m)
        Each measurement less its prediction; NaN where it is missing.
    nis : ndarray, shape (T,)
        The normalised innovation squared; NaN where nothing was measured.
    rejected : ndarray of bool, shape (T,)
        The steps at which a gate turned away the measurement, or one sensor's part of it.
    failed : bool
        Whether the track failed under ``on_error="nan"``. Its numbers are then NaN.
    angles : tuple of int
        The components of the state that are angles, kept within ±π.
    rotations : tuple of int
        Those that begin a quaternion, kept at a length of 1 with w not negative.
    modes : ndarray, shape (T, K), or None
        The probability of each mode of a `Switching` model, whose mixture has the moments above.
    """

    mean: Array
    chol: Array
    log_likelihood: Any
    nis: Array
    rejected: Array
    failed: Any
    angles: tuple[int, ...]
    rotations: tuple[int, ...]
    modes: Array | None = None
    _index: Any  # of a pandas y, or None
    _table: Rows | None = None
    _sensors: dict[str, tuple[int, int, int, int]] | None = None  # their spans, if they have names
    # For a merged table: each row's sensor, and that one's innovations and weights alone.
    _packed: dict[str, Array] | None = None
    _STORED: ClassVar[tuple[str, ...]] = (
        *("mean", "chol", "log_likelihood", "nis", "rejected"),
        *("failed", "angles", "_index"),
    )

    def __init__(self) -> None:
        raise TypeError("results come from the estimators")

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        self = cls.__new__(cls)
        object.__setattr__(self, "__dict__", fields)
        return self

    @property
    def _space(self) -> Space:
        return Space(self.mean.shape[-1], self.angles, self.rotations)

    @functools.cached_property
    def cov(self) -> Array:
        """The covariances, shape (T, n, n)."""
        return covariance(self.chol)

    @functools.cached_property
    def std(self) -> Array:
        """The standard deviations, shape (T, n)."""
        return deviations(self.chol)

    @functools.cached_property
    def innovations(self) -> Array:
        """Each measurement less its prediction, shape (T, m); NaN where it is missing."""
        assert self._sensors
        return np.hstack([self._of_sensor("innovations", name) for name in self._sensors])

    def _span(self, sensor: str) -> tuple[int, int, int, int]:
        if sensor not in (sensors := self._sensors or {}):
            has = (
                f"its sensors are {list(sensors)}" if sensors else "name them as in stack(gps=...)"
            )
            raise InputError(f"the result has no sensor {sensor!r}; {has}")
        return sensors[sensor]

    def _of_sensor(self, field: str, sensor: str) -> Array:
        """One sensor's columns of the innovations or the weights."""
        first, size = self._span(sensor)[2:]
        if self._packed is None:
            return getattr(self, field)[..., first : first + size]  # type: ignore[no-any-return]
        own = self._packed.get(field, self._packed["innovations"] * 0 + 1)[:, :size]
        is_its = self._packed["sensors"] == list(self._sensors or ()).index(sensor)
        return np.where(is_its[:, None], own, np.nan)

    @functools.cached_property
    def weights(self) -> Array:
        """The weight of each component's sensor, shape (T, m); NaN where it is missing.

        It is near 0 for an outlier of a sensor with `dof`, 0 where a sensor's own gate rejected
        it, and else 1.
        """
        if self._packed and self._sensors:
            return np.hstack([self._of_sensor("weights", name) for name in self._sensors])
        return np.where(np.isnan(self.innovations), np.nan, np.ones_like(self.innovations))

    def to_frame(self, names: Sequence[str] | None = None) -> Any:
        """Tabulate the means and standard deviations.

        Parameters
        ----------
        names : sequence of str, length n, optional
            The components' names; by default x0, x1, ...

        Returns
        -------
        pandas.DataFrame, shape (T, 2 n) or (B T, 2 n)
            A column for each name, then one for each name with ``_std``. A quaternion's x, y and z
            have those of the rotation about these axes, in radians, and its w has none.
            The probabilities of any modes follow, as ``mode_0``, ``mode_1``, ...
            The index is that of a pandas `y`, or else the row; for a batch, the track and the row.
            For a `Table` it is a frame of the kind that was given, which begins with the track and
            time columns, and for a merged one the column ``sensor``.
        """
        *leading, n = self.mean.shape
        names = [f"x{i}" for i in range(n)] if names is None else check.names(names, "names")
        if len(names) != n:
            raise InputError(f"names must have {n} entries, as the state does, got {len(names)}")
        names = [*names, *(f"{names[k]}_std" for k in self._space.rows)]
        columns = [self.mean, self.std]
        if self.modes is not None:
            names += [f"mode_{k}" for k in range(self.modes.shape[-1])]
            columns.append(self.modes)
        table = np.concatenate(columns, axis=-1).reshape(-1, len(names))
        if self._table is not None:
            return self._table.to_frame(names, table, self._index)
        pandas = require("pandas", "pandas", "to_frame")
        if len(leading) == 2:
            index = pandas.MultiIndex.from_product(map(range, leading), names=["track", "row"])
        else:
            index = (
                pandas.RangeIndex(leading[0], name="row") if self._index is None else self._index
            )
        return pandas.DataFrame(table, index, names)

    def _fields(self) -> dict[str, Any]:
        fields = {name.lstrip("_"): getattr(self, name) for name in self._STORED}
        fields |= {"rotations": self.rotations, "modes": self.modes}
        fields |= {"packed": self._packed} if self._packed else {"innovations": self.innovations}
        if self._sensors:
            fields["sensors"] = self._sensors
        if self._table is not None:
            fields["table"] = self._table.stored()
        return fields | ({"weights": self.weights} if "weights" in vars(self) else {})

    def _restore(self, fields: dict[str, Any]) -> None:
        vars(self).update({name: fields[name.lstrip("_")] for name in self._STORED})
        vars(self)["_table"] = Rows.restored(fields.get("table"))
        vars(self)["rotations"] = fields.get("rotations", ())  # since format 4
        vars(self)["modes"] = fields.get("modes")
        vars(self).update(_sensors=fields.get("sensors"), _packed=fields.get("packed"))
        vars(self).update({k: fields[k] for k in ("innovations", "weights") if k in fields})

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.mean.shape}, {self.mean.dtype}>"


class SmoothResult(FilterResult):
    """The state at each step, given all the measurements.

    It has all of a `FilterResult`; the likelihood and innovations are the forward pass's.

    Attributes
    ----------
    initial : Gaussian
        The state at the prior's time.
    """

    initial: Gaussian
    # For each time from the prior's: the filtered factor's lower triangle, the reversed
    # conditional's slope and its noise's lower triangle, each by columns. Pickles depend on this.
    # With rotations, the smoothed mean follows, flat in the filtered one's chart, and then each
    # rotation's symmetry.
    # A table's tracks follow one another along one axis.
    # A Switching model has none.
    _factors: Array | None = None
    _STORED = (*FilterResult._STORED, "initial", "_factors")

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        moments = fields.pop("initial_mean"), fields.pop("initial_chol")
        fields["initial"] = Gaussian._of(*moments, fields["rotations"])
        return super()._of(fields)

    def _restore(self, fields: dict[str, Any]) -> None:
        super()._restore(fields)
        factors, n = self._factors, self._space.dim
        # Before format 5 no rotation had a symmetry, which is what zero says.
        if factors is not None and self.rotations and factors.shape[-1] == n * (2 * n + 2):
            none = np.zeros((*factors.shape[:-1], len(self.rotations)), factors.dtype)
            vars(self)["_factors"] = np.concatenate([factors, none], axis=-1)

    def _links(self, feature: str) -> Array:
        if self._factors is None:
            refuse_with_modes(feature)
        return self._factors

    @functools.cached_property
    def cross_cov(self) -> Array:
        """The covariance of each step's state with that of the step before, shape (T, n, n).

        Entry (k, i, j) pairs component i at step k with component j at step k - 1. A track's first
        step is paired with `initial`, which is that step itself unless the model predicts first.
        """
        factors, (*tracks, steps, n, _) = self._links("cross_cov"), self.chol.shape
        if self._table is not None:
            return cross_covariances_of(self._table, factors, self._space)
        factors = np.ascontiguousarray(factors if tracks else factors[None])
        found = cross_covariances(factors, n, self.rotations)
        return found[:, found.shape[1] - steps :].reshape(self.chol.shape)

    def sample(self, size: int | None = None, rng: Any = None) -> Array:
        """Draw whole paths from the joint posterior.

        Parameters
        ----------
        size : int, optional
            How many. By default one, with no axis for it.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, shape (size, T, n) or (size, B, T, n); for a `Table`, (size, N, n)
        """
        paths = 1 if size is None else check.count(size, "size", 0)
        factors = self._links("sample")
        if self._table is None:
            states = self._deviations(factors, paths, rng)
        else:
            random = check.generator(rng)
            states = deviations_of_paths(self._table, factors, paths, self._space, random)
        states = combine_with_means(states, np.ascontiguousarray(self.mean), self._space, True)
        return states[0] if size is None else states

    def _deviations(self, factors: Array, paths: int, rng: Any) -> Array:
        *tracks, steps, n = self.chol.shape[:-1]
        factors = np.ascontiguousarray(factors if tracks else factors[None])
        slots = factors.shape[1]
        check.require_addressable("the sample", paths, len(factors), slots, n)
        check.require_memory("the sample", paths * len(factors) * slots * n * factors.itemsize)
        draws = check.generator(rng).standard_normal((paths, len(factors), slots, n), factors.dtype)
        spread_paths(draws, factors, self.rotations)
        return np.ascontiguousarray(draws[:, :, slots - steps :]).reshape(paths, *tracks, steps, n)


class IteratedResult(SmoothResult):
    """A `SmoothResult` from the last pass of the iterated smoother.

    Attributes
    ----------
    iterations : int
        The passes that the track took.
    converged : bool
        Whether its last pass changed no mean by more than `tol`. Never so with ``tol=0``.
    """

    iterations: Any
    converged: Any
    _STORED = (*SmoothResult._STORED, "iterations", "converged")
