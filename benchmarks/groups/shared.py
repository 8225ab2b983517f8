"""Tracks of 200 rows that share a linear model, with n = 4 and m = 2, and lack the same tenth of
their rows; float64, one thread each. dynamax runs under jit and vmap, in a process whose JAX has a
pool of one thread. It takes no NaN, so at a gap its H and y are zero. As its parameters are not
mapped, it computes the covariances once, and returns them for each track with the means and the
log-likelihood.
"""

from functools import partial

import numpy as np
from child import ONE_THREAD, in_child
from report import against_peers
from timing import OURS, agrees
from workloads import ESTIMATORS, linear, linear_matrices, steps_in

import sqrtslr as ss

TRACKS, STEPS = 1000, 200
F, Q, H, R = linear_matrices(4, 2)


def dynamax(estimator, y):
    import jax
    from dynamax.linear_gaussian_ssm import inference

    jax.config.update("jax_enable_x64", True)
    seen = ~np.isnan(y[0, :, :1, None])
    start = np.zeros(len(F)), F @ F.T + Q  # its prior is at row 0
    params = inference.make_lgssm_params(*map(jax.numpy.asarray, (*start, F, Q, seen * H, R)))

    def run(y):
        if estimator == "filter":
            result = inference.lgssm_filter(params, y)
            return result.filtered_means, result.filtered_covariances, result.marginal_loglik
        result = inference.lgssm_smoother(params, y)
        return result.smoothed_means, result.smoothed_covariances, result.marginal_loglik

    jitted, on_device = jax.jit(jax.vmap(run)), jax.numpy.asarray(np.nan_to_num(y))
    return lambda: jax.block_until_ready(jitted(on_device)), lambda r: tuple(map(np.asarray, r[:2]))


def measure(estimator, clock):
    model = linear(F, Q, H, R)
    _, y = ss.simulate(model, STEPS, size=TRACKS, rng=0)
    y[:, np.random.default_rng(0).choice(STEPS, STEPS // 10, replace=False)] = np.nan
    ours = partial(ESTIMATORS[estimator], model, y, workers=1)
    with in_child(partial(dynamax, estimator, y), agrees(ours(), tuple), **ONE_THREAD) as peer:
        times = clock.race({OURS: ours, "dynamax": peer}, steps_in(y), 1)
    return against_peers(times, 1, 3.33)


ROWS = {
    f"linear {estimator}, 1,000 tracks with the same gaps": partial(measure, estimator)
    for estimator in ("filter", "smoother")
}
