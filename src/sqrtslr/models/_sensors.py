"""Sensors. Each names the components of the state that hold the position."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import FLOAT64, Array, finite_array, indices, instance
from .._base.errors import InputError
from .._conditional import Conditional, Part
from .._sources.formula import Formula, FromInput
from .._sources.matrices import Selection
from .._sources.twin import Twin
from ._arguments import sensor_noise, sensor_of

Place = ArrayLike | str | None


def position(
    std: ArrayLike | str,
    sensor: Place = None,
    *,
    components: Sequence[int] = (0, 1),
    dof: float | None = None,
    gate: float | None = None,
) -> Conditional:
    """Measure some components of the state, such as a position.

    Parameters
    ----------
    std : float, array_like of shape (d,), or str
    sensor : array_like of shape (d,), or str, optional
        The place that the position is measured from; by default the origin.
    components : sequence of d int, default (0, 1)
    dof, gate : float, optional
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of d components.
    """
    read = _components(components, None)
    size = len(read)
    std, noise = sensor_noise(std, "std", size)
    place, kept = _place(sensor, size)
    if isinstance(place, FromInput):
        mean = Formula("", _position, read, components=read, sensor=place)
        part = Part(mean, False, (noise,), size=size)
    else:
        part = Part(Selection(read), True, (noise,), size=size, offset=-place if kept else None)
    return sensor_of(part, position, dof, gate, std=std, sensor=kept, components=read)


def range(
    std: float | str,
    sensor: Place = None,
    *,
    components: Sequence[int] = (0, 1),
    dof: float | None = None,
    gate: float | None = None,
) -> Conditional:
    """Measure the distance from a sensor, in any number d of dimensions.

    Parameters
    ----------
    std : float or str
    sensor : array_like of shape (d,), or str, optional
        The sensor's place; by default the origin.
    components : sequence of d int, default (0, 1)
    dof, gate : float, optional
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of one component.
    """
    return _polar(range, {"std": std}, sensor, _components(components, None), (), dof, gate)


def bearing(
    std: float | str,
    sensor: Place = (0, 0),
    *,
    components: Sequence[int] = (0, 1),
    dof: float | None = None,
    gate: float | None = None,
) -> Conditional:
    """Measure the angle from a sensor, in radians from the first axis towards the second.

    Parameters
    ----------
    std : float or str
    sensor : array_like of shape (2,), or str, default (0, 0)
    components : pair of int, default (0, 1)
    dof, gate : float, optional
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of one component, an angle.
    """
    return _polar(bearing, {"std": std}, sensor, _components(components, 2), (0,), dof, gate)


def range_bearing(
    range_std: float | str,
    bearing_std: float | str,
    sensor: Place = (0, 0),
    *,
    components: Sequence[int] = (0, 1),
    dof: float | None = None,
    gate: float | None = None,
) -> Conditional:
    """Measure `range` and `bearing` together, as a radar does.

    Parameters
    ----------
    range_std, bearing_std : float or str
    sensor : array_like of shape (2,), or str, default (0, 0)
    components : pair of int, default (0, 1)
    dof, gate : float, optional
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of two components, the second an angle.
    """
    stds = {"range_std": range_std, "bearing_std": bearing_std}
    return _polar(range_bearing, stds, sensor, _components(components, 2), (1,), dof, gate)


def stack(*sensors: Conditional, **named: Conditional) -> Conditional:
    """Join sensors with independent noises into one observation.

    Parameters
    ----------
    *sensors : Conditional
        Of any kind. Their columns follow one another in `y`, with NaN where one is silent.
        Each one with `dof` is weighted on its own, and each with a `gate` is judged on its own.
    **named : Conditional
        The same, with names for `Table.merge`, `Filter.push`, diagnostics and plots.

    Returns
    -------
    Conditional
        Linear if they all are, and compiled if they all are.
    """
    if sensors and named:
        raise InputError("stack takes sensors that all have names, or that all have none")
    given, sensors = sensors, sensors or tuple(named.values())
    if not sensors:
        raise InputError("stack needs at least one sensor")
    for sensor in sensors:
        instance(sensor, "each sensor", Conditional)
    whole = Conditional._of(
        [p for sensor in sensors for p in sensor._parts], stack, *given, **named
    )
    if whole._has_counts and whole._is_heavy:
        raise InputError("a stack cannot have both counts and a sensor with dof")
    return whole


def _polar(
    factory: Any,
    stds: dict[str, Any],
    sensor: Place,
    read: tuple[int, ...],
    angles: tuple[int, ...],
    dof: float | None,
    gate: float | None,
) -> Conditional:
    noises = {name: sensor_noise(value, name, 1) for name, value in stds.items()}
    place, sensor = _place(sensor, len(read))
    mean = Twin(_MEANS[factory], read, (len(stds),), d=len(read), components=read, sensor=place)
    part = Part(mean, False, tuple(block for _, block in noises.values()), angles, len(stds))
    kept = {name: value for name, (value, _) in noises.items()}
    return sensor_of(part, factory, dof, gate, **kept, sensor=sensor, components=read)


def _components(value: object, size: int | None) -> tuple[int, ...]:
    found = indices(value, "components")
    if not found or size not in (None, len(found)):
        raise InputError(f"components must have {size or 'some'} entries, got {len(found)}")
    return found


def _place(sensor: Place, size: int) -> tuple[Array | FromInput, Any]:
    """Return the formula's argument, and the checked one."""
    if sensor is None:
        return np.zeros(size), None
    if isinstance(sensor, str):
        return FromInput(sensor, (size,)), sensor
    place = np.atleast_1d(finite_array(sensor, "sensor")).astype(FLOAT64)
    if place.shape != (size,):
        raise InputError(
            f"sensor must have shape ({size},), got {place.shape}; if it moves, name an input"
        )
    return place, place.tolist()


def _position(x: Array, components: tuple[int, ...], sensor: Any) -> Any:
    return x[list(components)] - sensor


def _range(x: Array, d: int, components: tuple[int, ...], sensor: Any) -> Any:
    return np.hypot.reduce(_position(x, components, sensor), keepdims=True, initial=0)


def _bearing(x: Array, d: int, components: tuple[int, ...], sensor: Any) -> Any:
    east, north = _position(x, components, sensor)
    # An infinite offset has an angle, but comes only of bad input: let it show as NaN.
    return [np.arctan2(north, east) + (0 * east + 0 * north)]


def _range_bearing(x: Array, d: int, components: tuple[int, ...], sensor: Any) -> Any:
    east, north = _position(x, components, sensor)
    return np.hypot(east, north), np.arctan2(north, east)


_MEANS = {range: _range, bearing: _bearing, range_bearing: _range_bearing}
