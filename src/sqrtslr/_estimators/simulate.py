"""Drawing states and measurements from a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base import checks as check
from .._base.checks import FLOAT64, Array
from .._conditional import Conditional
from .._core.bindings.gaussians import combine_with_means
from .._core.bindings.paths import draw_modes
from .._engine.run import Run
from .._engine.setup import Options, Setup
from .._gaussian import Gaussian
from .._rules import AT_THE_MEAN
from .._sources.inputs import Inputs
from .._switching import AnyModel, require_model
from .counts import draw_counts


def simulate(
    model: AnyModel,
    steps: int,
    *,
    size: int | None = None,
    inputs: Mapping[str, Any] | None = None,
    rng: Any = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
    with_modes: bool = False,
) -> tuple[Array, ...]:
    """Draw a track, or a batch of them.

    Parameters
    ----------
    model : Model or Switching
    steps : int
        The number of steps, T.
    size : int, optional
        The number of tracks, B. By default one, or as many as the prior has.
    inputs, workers
        As for `filter`.
    rng : int or numpy.random.Generator, optional
    dtype : {"float32", "float64"}, optional
        By default that of the prior's mean.
    with_modes : bool, default False
        Return the mode at each step, too.

    Returns
    -------
    states : ndarray, shape (T, n) or (B, T, n)
    y : ndarray, shape (T, m) or (B, T, m)
        Counts are whole numbers, as floats.
    modes : ndarray of int, shape (T,) or (B, T)
        Only `with_modes`.
    """
    require_model(model)
    steps, random = check.count(steps, "steps", 0, 2**62), check.generator(rng)
    prior = max((mode.prior for mode in model._modes), key=lambda prior: prior.mean.ndim)
    if size is not None:
        size = check.count(size, "size", 0, 2**62)
    elif prior.mean.ndim == 2:
        size = len(prior.mean)
    single = check.is_single(dtype, model._modes[0].prior.mean)
    tracks = 1 if size is None else size
    check.require_addressable("the simulation", tracks, steps, prior.mean.shape[-1])
    given = Inputs(inputs, size, steps)
    setup = Setup(model, None, single, Options(AT_THE_MEAN, workers=workers), given)
    n, m = setup.state.size, setup.measured.size
    check.require_addressable("the simulation", tracks, steps, max(n, m))
    check.require_memory("the simulation", 8 * tracks * (n + steps * (n + m)))
    run, shape = Run(setup, given), (tracks, steps)
    first = random.standard_normal((tracks, setup.state.dim, 1))
    widths = (n, m) if run.empty else (_draws_for(setup, 0), _draws_for(setup, 1))
    draws = [random.standard_normal((*shape, k)).astype(setup.dtype, copy=False) for k in widths]
    # Where they are of one size, the core turns each draw into a state or a measurement in place.
    states, y = (
        own if own.shape[-1] == k else np.empty((*shape, k), setup.dtype)
        for own, k in zip(draws, (n, m), strict=True)
    )
    before, modes = _modes(setup, shape, random)
    if not run.empty:
        for k, (mode, bound) in enumerate(zip(model._modes, setup.bound_modes, strict=True)):
            for side, own in enumerate((mode.transition, mode.observation)):
                _shape_draws(draws[side], modes, k, own, bound.bounds[side].sizes, random)
        starts = np.array([_drawn(prior, first) for prior in setup.priors])
        batch = run.new_batch(starts[before, np.arange(tracks)], modes)
        batch.set_draws(*draws)
        run.complete(batch, {"mean": states, "measurements": y})
        for k, (mode, bound) in enumerate(zip(model._modes, setup.bound_modes, strict=True)):
            if mode.observation._has_counts:
                draw_counts(y, modes == k, mode.observation, bound.bounds[1].sizes, given, random)
    arrays = (states, y, np.array(modes)) if check.flag(with_modes, "with_modes") else (states, y)
    return arrays if run.batched else tuple(array[0] for array in arrays)


def _draws_for(setup: Setup, side: int) -> int:
    bounds = (own.bounds[side] for own in setup.bound_modes)
    return max(bound.output.dim + bound.noise_size for bound in bounds)


def _drawn(prior: Gaussian, normals: Array) -> Array:
    steps, centre = (
        np.matmul(prior.chol, normals)[..., 0],
        np.ascontiguousarray(prior.mean, FLOAT64),
    )
    return combine_with_means(steps, centre, prior._space, True)


def _modes(
    setup: Setup, shape: tuple[int, int], random: np.random.Generator
) -> tuple[Array, Array]:
    """Draw each track's mode at the prior's time, and at each row."""
    if not setup.chain:
        return np.zeros(shape[0], int), np.broadcast_to(np.intc(0), shape)
    switch, start = setup.chain
    before, skipped = random.choice(len(start), shape[0], p=start), not setup.predict_first
    modes = draw_modes(switch, before, random.random((shape[0], max(0, shape[1] - skipped))))
    return before, np.column_stack([before.astype(np.intc)] * skipped + [modes])[:, : shape[1]]


def _shape_draws(
    draws: Array,
    modes: Array,
    k: int,
    conditional: Conditional,
    sizes: list[int],
    random: np.random.Generator,
) -> None:
    """In the rows of mode k, give each part with `dof` Student's t, and a count no noise."""
    for part, own in zip(conditional._parts, np.split(draws, np.cumsum(sizes), -1), strict=False):
        if part.counts:
            own[modes == k] = 0
        elif part.dof:
            rows = modes == k
            own[rows] *= np.sqrt(part.dof / random.chisquare(part.dof, (rows.sum(), 1)))
