"""The paper's model with Q fixed at the prior's turn rate. The peers' unscented filters are set to
the spherical-radial rule, and run in covariance form unless marked. dynamax starts from our first
prediction, and adds 1e-9 to the innovation's covariance, so it is held to 0.01 standard
deviations where all other peers are held to 1e-6.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numba
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, unscented_kalman_filter
from kalman_py import UnscentedKalmanFilter
from report import against_peers
from timing import OURS, Entry, agrees, of_result
from workloads import PRIOR, Q, R, additive, move_one, paper, sense_one, steps_in, tracks

import sqrtslr as ss

jax.config.update("jax_enable_x64", True)

PLAIN = additive(move_one, sense_one)
JITTED = additive(numba.njit(move_one), numba.njit(sense_one))
RULE = {"alpha": 1.0, "beta": 0.0, "kappa": 0.0}
move, sense = partial(paper.move, xp=jnp), partial(paper.sense, xp=jnp)


def dynamax(y, expected):
    start = ss.Filter(PLAIN)
    start.predict()
    params = ParamsNLGSSM(start.state.mean, start.state.cov, move, Q, sense, jnp.asarray(R))

    def run(y):
        fields = ["filtered_means", "filtered_covariances"]
        result = unscented_kalman_filter(params, y, UKFHyperParams(**RULE), output_fields=fields)
        return result.filtered_means, result.filtered_covariances, result.marginal_loglik

    jitted = jax.jit(jax.vmap(run) if y.ndim == 3 else run)
    return Entry(lambda: jax.block_until_ready(jitted(y)), agrees(expected, lambda r: r[:2], 0.01))


def kalman_py(y, expected, square_root):
    peer = UnscentedKalmanFilter(
        lambda x, dt: move(x), sense, Q, R, PRIOR.mean, PRIOR.cov, square_root=square_root, **RULE
    )
    run = partial(peer.filter, y, 1.0, backend="jax")  # which waits for its result
    return Entry(run, agrees(expected, lambda result: (result.means, result.covs)))


def measure(count, floor, aim, clock):
    y = tracks(count)
    ours, expected, on_device = partial(ss.filter, JITTED, y), ss.filter(PLAIN, y), jnp.asarray(y)
    beside = {"one thread": partial(ours, workers=1)} if count else {}
    entries = {OURS: Entry(ours, agrees(expected, of_result)), **beside}
    entries["dynamax"] = dynamax(on_device, expected)
    if not count:
        entries["kalman-py"] = kalman_py(on_device, expected, False)
        entries["kalman-py, square root"] = kalman_py(on_device, expected, True)
    return against_peers(clock.race(entries, steps_in(y)), floor, aim, beside)


ROWS = {
    "additive filter, one track, Numba model": partial(measure, None, 6, 20),
    "additive filter, 100 tracks, Numba model": partial(measure, 100, 10, 30),
}
