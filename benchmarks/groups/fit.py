"""Times are ms, on one thread. The trend is a local linear one with 12 seasons: n = 13, and four
variances, simulated. Both sides start from statsmodels' start, with the same wide prior, and give
standard errors; they must reach the same maximum. The gradient is the one that `fit` descends by,
with the building of its models, on 101 rows of the turn. Its 20 parameters are the prior's means
and spreads, the noises, the radar's place and a drag. dynamax runs its unscented filter under jit.
"""

from functools import partial

import numpy as np
from child import ONE_THREAD, in_child
from report import against_peers
from statsmodels.tsa.api import UnobservedComponents
from threadpoolctl import threadpool_limits
from timing import OURS, Disagreement, Entry

import sqrtslr as ss
from sqrtslr._engine.setup import Options
from sqrtslr._fit.differences import Survey
from sqrtslr._fit.likelihood import Likelihood

STEP = np.eye(13, k=-1)
STEP[:2, :2], STEP[2] = [[1, 1], [0, 1]], [0, 0, *[-1] * 11]
SEEN = np.eye(13)[0] + np.eye(13)[2]


def trend(variances, spread=1e3):
    return ss.Model(
        ss.Gaussian(np.zeros(13), std=spread),
        ss.Conditional(STEP, cov=np.concatenate([variances[1:], np.zeros(10)])),
        ss.Conditional(SEEN, cov=variances[0]),
        predict_first=False,
    )


def measure_trend(rows, clock):
    y = ss.simulate(trend([1, 0.25, 0.01, 0.09], 3), rows, rng=0)[1][:, 0]
    peer = UnobservedComponents(y, "local linear trend", seasonal=12, loglikelihood_burn=0)
    peer.ssm.initialize_known(np.zeros(13), 1e6 * np.eye(13))
    ours = partial(ss.fit, trend, peer.start_params, y, bounds=(0, None), workers=1)
    found = ours()

    def theirs():
        result = peer.fit(disp=False, cov_type="approx")
        return result.params, result.bse

    def check(result):
        gaps = np.array(result) / found.std - [found.params / found.std, np.ones(4)]
        if not (found.converged and np.abs(gaps).max() < 0.05):
            raise Disagreement(f"it is off by {np.abs(gaps).max():.2g} standard errors")

    with threadpool_limits(1, "blas"):
        times = clock.race({OURS: ours, "statsmodels": Entry(theirs, check)}, 1000, 2)
    return against_peers(times, 1, 5)._replace(compiling="")


def functions(xp):
    def move(x, drag):
        sine, cosine, (vx, vy, rate) = xp.sin(x[4]), xp.cos(x[4]), x[2:]
        along, across = sine / rate, (1 - cosine) / rate
        position = x[0] + along * vx - across * vy, x[1] + across * vx + along * vy
        velocity = (1 - drag) * (cosine * vx - sine * vy), (1 - drag) * (sine * vx + cosine * vy)
        return xp.array([*position, *velocity, rate])

    def sense(x, radar):
        east, north = x[0] - radar[0], x[1] - radar[1]
        return xp.array([xp.hypot(east, north), xp.arctan2(north, east)])

    return move, sense


MOVE, SENSE = map(ss.trace, functions(np))
TRUE = np.array(
    [5000, 1000, 30, 0, -0.05, 3, 3, 1, 1, 0.01, 1, 1, 0.3, 0.3, 0.003, 10, 0.003, 5, -5, 0.001]
)


def turn(p):
    return ss.Model(
        ss.Gaussian(p[:5], std=p[5:10]),
        ss.Conditional(partial(MOVE, drag=p[19]), std=p[10:15]),
        ss.Conditional(partial(SENSE, radar=p[17:19]), std=p[15:17]),
        predict_first=False,
    )


def dynamax(y):
    import jax
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, unscented_kalman_filter

    jax.config.update("jax_enable_x64", True)
    xp = jax.numpy
    move, sense = functions(xp)

    def total(p):
        f, h = partial(move, drag=p[19]), partial(sense, radar=p[17:19])
        P, Q, R = (xp.diag(std**2) for std in (p[5:10], p[10:15], p[15:17]))
        params = ParamsNLGSSM(p[:5], P, f, Q, h, R)
        rule = UKFHyperParams(alpha=1, beta=0, kappa=0)
        return unscented_kalman_filter(
            params, xp.asarray(y), rule, output_fields=[]
        ).marginal_loglik

    gradient, at = jax.jit(jax.grad(total)), xp.asarray(TRUE)
    return lambda: jax.block_until_ready(gradient(at)), np.asarray


def measure_gradient(clock):
    y = ss.simulate(turn(TRUE), 101, rng=0)[1]
    likelihood, epsilon = Likelihood(turn, y, None, Options(workers=1)), np.finfo(float).eps
    bounds, value = np.tile([-np.inf, np.inf], (20, 1)), ss.log_likelihood(turn(TRUE), y)
    steps = 1e-3 * (np.abs(TRUE) + (TRUE == 0))

    def costs(points):
        return np.array([-run.total for run in likelihood.runs(points)])

    survey = Survey(costs, TRUE, -value, bounds, steps, epsilon, epsilon)
    ours = partial(survey.gradient, TRUE)

    def check(gradient):
        gap = np.abs((gradient + ours()[1]) * survey.scales).max()
        if not gap < 1e-2:
            raise Disagreement(f"its slopes are off by {gap:.1e} to a standard error")

    with in_child(partial(dynamax, y), check, **ONE_THREAD) as peer:
        times = clock.race({OURS: ours, "jax.grad of dynamax": peer}, 1000, 1)
    return against_peers(times, 1)


ROWS = {
    "fit of a trend with seasons, 240 rows": partial(measure_trend, 240),
    "fit of a trend with seasons, 1,000 rows": partial(measure_trend, 1000),
    "gradient in 20 parameters, traced turn": measure_gradient,
}
