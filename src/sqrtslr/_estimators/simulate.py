"""Drawing states and measurements from a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._conditional import Conditional
from .._core.doors import combine_with_means
from .._engine.run import Run
from .._engine.setup import Options, Setup
from .._model import Model
from .._rules import AT_THE_MEAN
from .._sources.inputs import Inputs


def simulate(
    model: Model,
    steps: int,
    *,
    size: int | None = None,
    inputs: Mapping[str, Any] | None = None,
    rng: Any = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, Array]:
    """Draw a track, or a batch of them.

    Parameters
    ----------
    model : Model
    steps : int
        The number of rows, T.
    size : int, optional
        The number of tracks, B. By default one, or as many as the prior has.
    inputs, workers
        As for `filter`.
    rng : int or numpy.random.Generator, optional
    dtype : {"float32", "float64"}, optional
        By default that of the prior's mean.

    Returns
    -------
    states : ndarray, shape (T, n) or (B, T, n)
    y : ndarray, shape (T, m) or (B, T, m)
    """
    check.instance(model, "model", Model)
    steps, random = check.count(steps, "steps", 0, 2**62), check.generator(rng)
    if size is not None:
        size = check.count(size, "size", 0, 2**62)
    elif model.prior.mean.ndim == 2:
        size = len(model.prior.mean)
    single = check.is_single(dtype, model.prior.mean)
    tracks = 1 if size is None else size
    check.require_addressable("the simulation", tracks, steps, model.prior.mean.shape[-1])
    given = Inputs(inputs, size, steps)
    setup = Setup(model, None, single, Options(AT_THE_MEAN, workers=workers), given)
    n, m = setup.state.size, setup.measured.size
    check.require_addressable("the simulation", tracks, steps, max(n, m))
    check.require_memory("the simulation", 8 * tracks * (n + steps * (n + m)))
    run = Run(setup, given)
    first = random.standard_normal((run.tracks, setup.state.dof, 1))
    widths = [n, m] if run.empty else [each.output.dof + each.noise_size for each in setup.bounds]
    shape, dtype = (run.tracks, steps), setup.dtype
    draws = [random.standard_normal((*shape, k)).astype(dtype, copy=False) for k in widths]
    # Where they are of one size, the core turns each draw into a state or a measurement in place.
    states, y = (
        own if own.shape[-1] == k else np.empty((*shape, k), dtype)
        for own, k in zip(draws, (n, m), strict=True)
    )
    if not run.empty:
        _fatten_tails(draws[1], model.observation, setup.bounds[1].sizes, random)
        steps_away = np.matmul(setup.prior.chol, first)[..., 0]
        centre = np.ascontiguousarray(setup.prior.mean, FLOAT64)
        batch = run.batch_from(combine_with_means(steps_away, centre, setup.prior._space, True))
        batch.set_draws(*draws)
        run.complete(batch, {"mean": states, "measurements": y})
    return (states, y) if run.batched else (states[0], y[0])


def _fatten_tails(
    draws: Array, sensors: Conditional, sizes: list[int], random: np.random.Generator
) -> None:
    """Turn the standard normal draws of each sensor with `dof` into Student's t ones."""
    parts = np.split(draws, np.cumsum(sizes), -1)[:-1]
    for piece, part in zip(sensors._pieces, parts, strict=True):
        if piece.dof:
            part *= np.sqrt(piece.dof / random.chisquare(piece.dof, (*part.shape[:-1], 1)))
