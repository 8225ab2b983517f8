"""A filter's saved fields, for a state with more components or fewer."""

from typing import Any

import numpy as np

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._base.errors import InputError
from .._base.space import Space
from .._conditional import Conditional
from .._core.bindings.gaussians import triangles
from .._engine.modes import require_alike
from .._gaussian import Gaussian
from .operations import apply_operation

Fields = dict[str, Any]


def augmented(
    space: Space, fields: Fields, conditional: Conditional, inputs: Fields, options: Fields
) -> tuple[Space, Fields]:
    """The regression  value + cross u + noise e  gives the new rows of the factor as they are."""
    how = inputs, options["rule"], options["dtype"], options["backend"]
    outputs, modes = [], []
    for mode in fields["by_mode"]:
        state = Gaussian._of(mode["mean"], mode["chol"], space.rotations)
        output, (value, noise, _, cross) = apply_operation(conditional, state, *how, inverted=False)
        chol = np.zeros((space.dim + output.dim,) * 2, noise.dtype)
        chol[: space.dim, : space.dim], chol[space.dim :] = mode["chol"], np.hstack([cross, noise])
        rounding = {
            "lost_to_rounding": _padded(mode["lost_to_rounding"], output.dim),
            "simulated_errors": _padded(mode["simulated_errors"], output.dim),
            "symmetry": _padded(mode.get("symmetry", np.empty(0)), len(output.rotations)),
        }
        outputs.append(output)
        modes.append(_afresh(mode, np.append(mode["mean"], value), chol) | rounding)
    require_alike(outputs, "state")
    size = check.count(space.size + output.size, "the size of the state", 1, check.MAX_COMPONENTS)
    angles, rotations = (
        own + tuple(space.size + k for k in new)
        for own, new in zip(space[1:], output[1:], strict=True)
    )
    return Space(size, angles, rotations), fields | {"by_mode": modes}


def dropped(space: Space, fields: Fields, components: Any) -> tuple[Space, Fields] | None:
    """None if there are no components."""
    gone = set(check.indices(np.ravel(components).tolist(), "components"))
    if not gone:
        return None
    if max(gone) >= space.size or len(gone) == space.size:
        raise InputError(
            f"components must be some, but not all, of the state's 0 to {space.size - 1}, got "
            f"{sorted(gone)}"
        )
    for first in space.rotations:
        if 0 < len(gone & {*range(first, first + 4)}) < 4:
            raise InputError(
                f"components must have all of the quaternion in {first} to {first + 3} or none"
            )
    kept = [k for k in range(space.size) if k not in gone]
    rows = [space.flat(k) for k in space.rows if k not in gone]
    turns = [k for k, first in enumerate(space.rotations) if first not in gone]
    modes = []
    for mode in fields["by_mode"]:
        chol = triangles(np.array(mode["chol"][None, rows], FLOAT64, order="C"))[0]
        # The errors are in units of the old factor, and simulating them starts again.
        rounding = {
            "lost_to_rounding": mode["lost_to_rounding"][rows],
            "simulated_errors": 0 * mode["simulated_errors"][rows],
            "symmetry": mode.get("symmetry", np.empty(0))[turns],
        }
        modes.append(_afresh(mode, mode["mean"][kept], chol) | rounding)
    angles, rotations = (tuple(kept.index(k) for k in own if k not in gone) for own in space[1:])
    return Space(len(kept), angles, rotations), fields | {"by_mode": modes}


def _padded(array: Array, rows: int) -> Array:
    return np.concatenate([array, np.zeros((rows, *array.shape[1:]), array.dtype)])


def _afresh(mode: Fields, mean: Array, chol: Array) -> Fields:
    return mode | {"mean": mean, "chol": chol, "history": []}
