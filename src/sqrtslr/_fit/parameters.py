"""Parameters as users hold them, in an array or a dict, and as one vector."""

import difflib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base import checks as check
from .._base.checks import FLOAT64, Array, Shape
from .._base.errors import InputError

Params: TypeAlias = Any  # an array, or a dict of numbers and arrays


class Layout(NamedTuple):
    """The number of parameters, and a dict's names and shapes."""

    size: int
    shapes: tuple[tuple[str, Shape], ...] | None = None

    def unpack(self, x: Array) -> Params:
        """Give a vector of numbers or symbols the user's form, in a copy."""
        if self.shapes is None:
            return x.copy()
        params, start = {}, 0
        for name, shape in self.shapes:
            end = start + math.prod(shape)
            params[name] = x[start:end].reshape(shape).copy() if shape else x[start]
            start = end
        return params

    @property
    def names(self) -> list[str]:
        """One for each number, such as 2 or gains[0]."""
        if self.shapes is None:
            return [str(k) for k in range(self.size)]
        return [
            f"{name}[{', '.join(map(str, index))}]" if index else name
            for name, shape in self.shapes
            for index in np.ndindex(shape)
        ]

    def listed(self, chosen: Array) -> str:
        """Name the parameters that a mask picks, or the first few of them."""
        names = [name for name, is_chosen in zip(self.names, chosen, strict=True) if is_chosen]
        more = f" and {len(names) - 10} more" * (len(names) > 10)
        return f"parameter{'s' * (len(names) > 1)} {', '.join(names[:10])}{more}"

    def box(self, bounds: Any, start: Array) -> Array:
        """Return the bounds with shape (p, 2), infinite where they are open."""
        pairs = self._by_name(bounds) if isinstance(bounds, Mapping) else self._in_order(bounds)
        box = np.broadcast_to(np.where(np.isnan(pairs), [-np.inf, np.inf], pairs), (self.size, 2))
        for name, value, (low, high) in zip(self.names, start, box, strict=True):
            if low > high:
                raise InputError(
                    f"bounds must have low <= high, got ({low:g}, {high:g}) for parameter {name}"
                )
            if not low <= value <= high:
                who = f"start[{name}]" if self.shapes is None else f"the start of {name}"
                hint = pairs.shape == (2, 2) and not isinstance(bounds, Mapping)
                raise InputError(
                    f"{who} is {value:g}, outside its bounds ({low:g}, {high:g})"
                    + "; give a (low, high) pair for each parameter" * hint
                )
        return box

    def _in_order(self, bounds: Any) -> Array:
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        pairs = check.real_array((None, None) if bounds is None else bounds, "bounds")
        if pairs.shape not in ((2,), (1, 2), (self.size, 2)):
            raise InputError(
                f"bounds must be one (low, high) pair, or one for each of the {self.size} "
                f"parameters, got shape {pairs.shape}"
            )
        return pairs

    def _by_name(self, bounds: Mapping[str, Any]) -> Array:
        if self.shapes is None:
            raise InputError(f"bounds names {list(bounds)}, so start must be a dict too")
        shapes = dict(self.shapes)
        if unknown := [name for name in bounds if name not in shapes]:
            name = unknown[0]
            close = difflib.get_close_matches(str(name), shapes, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"it has {list(shapes)}"
            raise InputError(f"bounds names {name!r}, which start does not have; {hint}")
        return np.vstack([_pairs(bounds.get(name), name, shape) for name, shape in self.shapes])


def _pairs(given: Any, name: str, shape: Shape) -> Array:
    try:
        low, high = (None, None) if given is None else given
        sides = [check.real_array([side], name)[0] for side in (low, high)]
        return np.column_stack([np.broadcast_to(side, shape).ravel() for side in sides])
    except (TypeError, ValueError):
        raise InputError(
            f"the bounds of {name!r} must be (low, high), each None, a number or an array of its "
            f"shape {shape}, got {given!r}"
        ) from None


def packed(params: Params, name: str, may_be_many: bool = False) -> tuple[Layout, Array]:
    """Check parameters, and return their vector: (p,), or (K, p) if there `may_be_many`."""
    if not isinstance(params, Mapping):
        x = np.atleast_1d(check.finite_array(params, name)).astype(FLOAT64)
        if x.ndim > 1 + may_be_many or not x.shape[-1]:
            wanted = "(p,)" + " or (K, p)" * may_be_many
            raise InputError(f"{name} must have shape {wanted}, with p at least 1, got {x.shape}")
        return Layout(x.shape[-1]), x
    for key in params:
        if not isinstance(key, str):
            raise InputError(f"the keys of {name} must be strings, got {key!r}")
    arrays = {key: check.finite_array(each, f"{name}[{key!r}]") for key, each in params.items()}
    x = np.concatenate([np.empty(0), *arrays.values()], axis=None)
    if not len(x):
        raise InputError(f"{name} must hold at least one number")
    return Layout(len(x), tuple((key, each.shape) for key, each in arrays.items())), x
