"""Reading a `Filter` that was stored in formats 1 to 5, which held tuples."""

from typing import Any

import numpy as np

from .. import quaternion
from .._base.space import Space

_SLOT = "mean", "chol", "offset", "slope", "noise"
_RESETS = "reset_chart", "reset_turn", "reset_slope", "reset_gain"
_ROUND_OFF = "steps", "review", "since", "simulating", "worst", "seed"


def named_fields(stored: dict[str, Any], space: Space) -> dict[str, Any]:
    """Give the fields of format 6."""
    modes: list[dict[str, Any]] = stored.get("modes", [stored])
    by_mode = [_mode(mode, space) for mode in modes]
    for mode, (value, log) in zip(by_mode, stored.get("chances", ()), strict=False):
        mode["probability"] = {"value": value, "log": log}
    length, first, last = modes[0].get("rejections", (0, 0, 0))  # since format 5
    run = {"length": length, "first_row": first, "last_row": last}
    return modes[0] | {
        "rejections": run | {"longest": length, "longest_from": first},
        "by_mode": by_mode,
    }


def _mode(stored: dict[str, Any], space: Space) -> dict[str, Any]:
    lost, exact, *simulated = stored.get("rounding", (np.zeros(space.dim), False))  # since format 2
    if not simulated or np.shape(simulated[0]) != (space.dim, 5):
        simulated = [np.zeros((space.dim, 5)), 2 * stored["predictions"], 3, 0, False, 0.0, 1]
    history = [dict(zip(_SLOT + _RESETS, slot, strict=False)) for slot in stored["history"]]
    if "symmetry" not in stored:  # Before format 5, a chart was not relative to the mean's.
        for slot in history:
            for first in space.rotations:
                chart, own = slot["reset_chart"].copy(), slice(first, first + 4)
                chart[own] = quaternion.multiply(
                    quaternion.conjugate(chart[own]), slot["mean"][own]
                )
                slot["reset_chart"] = chart
    symmetry = stored.get("symmetry")
    return {
        "mean": stored["state"].mean,
        "chol": stored["state"].chol,
        "history": history,
        "exact": exact,
        "lost_to_rounding": lost,
        "simulated_errors": simulated[0],
        "round_off": dict(zip(_ROUND_OFF, simulated[1:], strict=True)),
        "symmetry": np.zeros(len(space.rotations)) if symmetry is None else symmetry,
    }
