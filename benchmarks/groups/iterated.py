"""The paper's model, with its state-dependent noise, in float64. The peer is cuthbertlib's
square-root quadrature and Kalman steps in one jitted function, under vmap for a batch. Its later
passes regress either inside the scan or for all steps at once, before it. Unless PJRT_NPROC is set,
JAX has a pool of at least eight threads, here and in every other row.
"""

from functools import partial

import jax
import jax.numpy as jnp
from cuthbertlib.kalman import filtering, smoothing
from cuthbertlib.quadrature import conditional_moments, cubature
from report import against_peers
from timing import OURS, Entry, agrees, of_factors
from workloads import ESTIMATORS, PRIOR, paper, steps_in, tracks

jax.config.update("jax_enable_x64", True)

regress = partial(conditional_moments, quadrature=cubature.weights(5), mode="sqrt")
transition = partial(regress, partial(paper.move, xp=jnp), partial(paper.noise_factor, xp=jnp))
observation = partial(regress, partial(paper.sense, xp=jnp), lambda _: jnp.diag(paper.SENSOR_STD))


def one_pass(y, about, at_once):
    """Smoothed means and factors from the prior's time on; `about` is the last pass's, or None."""
    before = after = None
    if about is not None:
        before, after = [part[:-1] for part in about], [part[1:] for part in about]
        if at_once:
            before, after = jax.vmap(transition)(*before), jax.vmap(observation)(*after)

    def affine(conditional, state, given):
        return conditional(*state) if given is None else given if at_once else conditional(*given)

    def forward(state, row):
        measured, before, after = row
        motion = affine(transition, state, before)
        predicted = filtering.predict(*state, *motion)
        updated, _ = filtering.update(*predicted, *affine(observation, predicted, after), measured)
        return updated, (state, motion)

    def backward(later, row):
        state, _ = smoothing.update(*row[0], *later, *row[1])
        return state, state

    last, rows = jax.lax.scan(forward, (PRIOR.mean, PRIOR.chol), (y, before, after))
    _, earlier = jax.lax.scan(backward, last, rows, reverse=True)
    return jax.tree.map(lambda rest, end: jnp.concatenate([rest, end[None]]), earlier, last)


def smooth(y, at_once):
    first = one_pass(y, None, at_once)
    mean, chol = jax.lax.fori_loop(
        1, paper.PASSES, lambda _, about: one_pass(y, about, at_once), first
    )
    return mean[1:], chol[1:]


def measure(count, floor, aim, clock):
    y = tracks(count)
    ours = partial(ESTIMATORS["10-pass smoother"], paper.MODEL, y)
    beside = {"one thread": partial(ours, workers=1)} if count else {}
    entries, check, on_device = {OURS: ours, **beside}, agrees(ours(), of_factors), jnp.asarray(y)
    for name, at_once in (("cuthbertlib, in the scan", False), ("cuthbertlib, at once", True)):
        function = partial(smooth, at_once=at_once)
        jitted = jax.jit(jax.vmap(function) if count else function)
        entries[name] = Entry(lambda f=jitted: jax.block_until_ready(f(on_device)), check)
    return against_peers(clock.race(entries, steps_in(y, "10-pass smoother")), floor, aim, beside)


ROWS = {
    "10-pass smoother, one track, compiled model": partial(measure, None, 15, 50),
    "10-pass smoother, 100 tracks, compiled model": partial(measure, 100, 50, 150),
}
