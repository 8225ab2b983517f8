"""Finding the noise of each measured angle, which tells degrees from unwrapped radians."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._base import misreadings
from .._base.checks import Array
from .._conditional import Conditional, NoiseBlock
from .._sources.inputs import Inputs
from .._sources.matrices import Fixed, Named


class AngleNoise(NamedTuple):
    """A noise that is a wide constant, or an input."""

    angle: int  # counted among the sensor's angles
    block: NoiseBlock
    row: int  # in the block


def wide_noises(sensor: Conditional) -> list[AngleNoise]:
    """List the noises of angles that may be in degrees. Most sensors have none, and keep that."""
    found: list[AngleNoise] | None = getattr(sensor, "_wide_noises", None)
    if found is None:
        found = vars(sensor)["_wide_noises"] = []
        angles = [(part, angle) for part in sensor._parts for angle in part.angles]
        for k, (part, angle) in enumerate(angles):
            row = angle - sum(first < angle for first in part.rotations)
            blocks = list(part.noises)
            while len(blocks) > 1 and row >= (size := blocks[0].size or 0):
                row, blocks = row - size, blocks[1:]
            if part.additive and _may_be_wide(blocks[0], row):
                found.append(AngleNoise(k, blocks[0], row))
    return found


def has_wide_constant(sensor: Conditional) -> bool:
    """Whether an angle's noise is known to be wide before there are inputs."""
    return any(isinstance(noise.block.source, Fixed) for noise in wide_noises(sensor))


def _may_be_wide(block: NoiseBlock, row: int) -> bool:
    if isinstance(block.source, Fixed):
        return _deviation(block.form, block.source.array, row) >= misreadings.WIDE_ANGLE
    return isinstance(block.source, Named)


def _deviation(form: str, noise: Array, row: int) -> float:
    """Find one component's standard deviation."""
    own = noise[row if len(noise) > 1 else 0] if noise.ndim else noise
    if form == "cov":
        return float(np.sqrt(abs(own[row] if own.ndim else own)))
    return float(np.linalg.norm(own) if own.ndim else abs(own))


def _typical_deviation(noise: AngleNoise, inputs: Inputs) -> float:
    """Find the standard deviation, or its median over the rows of an input."""
    source = noise.block.source
    if isinstance(source, Fixed):
        return _deviation(noise.block.form, source.array, noise.row)
    assert isinstance(source, Named)
    given = inputs.floats(source.name)
    steps = given.array.reshape(-1, *given.shape)
    steps = steps[np.isfinite(steps).reshape(len(steps), -1).all(axis=1)]
    return _deviation(noise.block.form, np.median(steps, axis=0), noise.row) if len(steps) else 0


def check_degrees(
    sensors: list[Conditional], angles: tuple[int, ...], y: Array, inputs: Inputs, names: Any = None
) -> bool:
    """Warn of the `angles` of y that seem to be degrees, and say so. Each mode has a sensor."""
    for noise in wide_noises(sensors[0]):
        column = angles[noise.angle]
        std = functools.partial(_least_deviation, sensors, noise.angle, inputs)
        if misreadings.degrees(y[..., column], std, names[column] if names else column):
            return True
    return False


def _least_deviation(sensors: list[Conditional], angle: int, inputs: Inputs) -> float:
    """Find the least among the modes, since one may be for outliers."""
    own = [n for sensor in sensors for n in wide_noises(sensor) if n.angle == angle]
    return min(_typical_deviation(n, inputs) for n in own) if len(own) == len(sensors) else 0
