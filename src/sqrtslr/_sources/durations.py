"""Whether a plain function wants durations in seconds, or converts them itself."""

from typing import Any

import numpy as np

from .._base.errors import InputWarning, warn
from .host import Callee, Host, attempt, trial_points
from .inputs import Input
from .source import Site

_CONVERSIONS = {"total_seconds", "seconds", "astype", "timedelta64", "timedelta", "Timedelta"}


def converts_durations(
    callee: Callee, site: Site, inputs: dict[str, Input], timed: list[str]
) -> bool:
    """Try the function on the `timed` inputs as they are, and in seconds."""

    def results(given: dict[str, Input]) -> Any:
        host = Host(callee, site.label, inputs | given, (), strict=site.strict)
        tried = [attempt(host.result, *at) for at in trial_points(site, False)]
        found = [np.ravel(result) for result in tried if result is not None]
        return np.concatenate(found) if found else np.empty(0)

    seconds = {name: site.inputs.real(name, site.label, None, "") for name in timed}
    own, converted = results({}), results(seconds)
    if len(own) != len(converted):
        return len(own) > len(converted)
    if np.array_equal(own, converted, equal_nan=True):
        # The trials did not show it.
        code = getattr(getattr(callee.function, "func", callee.function), "__code__", None)
        return bool(_CONVERSIONS.intersection(getattr(code, "co_names", ())))
    # One value in nanoseconds arrives as an integer, on which any function works.
    zeros = (np.zeros((), inputs[k].array.dtype) for k in timed if not inputs[k].shape)
    if callee.vectorized or not any(z.dtype.kind == "m" and type(z.item()) is int for z in zeros):
        return True
    still = results({k: given._replace(array=0 * given.array) for k, given in seconds.items()})
    if len(still) != len(own):
        return False
    scale = np.abs(still).max() + np.abs(site.state[1]).max()
    if np.abs(converted - still).max() < 1e-7 * scale and np.abs(own - still).max() < 100 * scale:
        warn(
            f"{site.label}, {callee.name}, hardly responds to {timed[0]!r} in seconds, so it gets "
            f"that as a count of nanoseconds; to be sure of the unit, pass numbers",
            InputWarning,
        )
        return True
    return False
