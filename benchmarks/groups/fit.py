"""Times are ms, on one thread, and each `build` is plain NumPy. The trend is a local linear one
with 12 seasons: n = 13, and four variances. Both sides start from statsmodels' start, with the same
wide prior, and give standard errors; they must reach the same maximum. The factor model has 3
factors, 49 series of 300 rows with 5% missing, and 202 parameters. sqrtslr starts from principal
components and gives standard errors. statsmodels' EM has its own start and defaults, and must not
end higher. Its standard errors, which it leaves out by default, are from the outer product of
gradients. The turn has 500 rows, seven radars and 50 parameters, and dynamax runs its unscented
filter under jit.
"""

from functools import partial

import fitted_models as fitted
import numpy as np
from child import ONE_THREAD, in_child
from report import against_peers
from statsmodels.tsa.api import DynamicFactorMQ, UnobservedComponents
from threadpoolctl import threadpool_limits
from timing import OURS, Disagreement, Entry

import sqrtslr as ss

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


def measure_factors(errors, clock):
    y = fitted.factor_data()
    peer = DynamicFactorMQ(
        y,
        factors=1,
        factor_multiplicities=fitted.FACTORS,
        idiosyncratic_ar1=False,
        standardize=False,
    )

    def ours():
        start, bounds = fitted.factor_start(y), {"variances": (0, None)}
        return ss.fit(fitted.factor_model, start, y, bounds=bounds, workers=1)

    found = ours()

    def check(params):
        if not (found.converged and peer.loglike(params) < found.log_likelihood + 1e-3):
            raise Disagreement(f"it reaches {peer.loglike(params)}, and sqrtslr {found}")

    theirs = Entry(lambda: peer.fit(disp=False, cov_type=errors).params, check)
    with threadpool_limits(1, "blas"):
        times = clock.race({OURS: ours, "DynamicFactorMQ": theirs}, 1000, 2)
    return against_peers(times, 1)._replace(compiling="")


def dynamax(y):
    import jax
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, unscented_kalman_filter

    jax.config.update("jax_enable_x64", True)
    xp = jax.numpy
    move, sense = fitted.turn_functions(xp)

    def total(p):
        P, Q, R = (xp.diag(std**2) for std in (p[5:10], p[10:15], p[15:29]))
        params = ParamsNLGSSM(p[:5], P, move, Q, partial(sense, radars=p[29:]), R)
        rule = UKFHyperParams(alpha=1, beta=0, kappa=0)
        found = unscented_kalman_filter(params, xp.asarray(y), rule, output_fields=[])
        return found.marginal_loglik

    gradient, at = jax.jit(jax.grad(total)), xp.asarray(fitted.TURN)
    return lambda: jax.block_until_ready(gradient(at)), np.asarray


def measure_gradient(clock):
    y = fitted.turn_data()
    ours = partial(ss.Likelihood(fitted.turn_model, y, workers=1).value_and_grad, fitted.TURN)

    def check(gradient):
        # dynamax adds 1e-9 to the diagonal of what it inverts.
        gap = np.abs(gradient / ours()[1] - 1).max()
        if not gap < 1e-3:
            raise Disagreement(f"its slopes are off by a share of {gap:.1e}")

    with in_child(partial(dynamax, y), check, **ONE_THREAD) as peer:
        times = clock.race({OURS: ours, "jax.grad of dynamax": peer}, 1000, 1)
    return against_peers(times, 5)


ROWS = {
    "fit of a trend with seasons, 240 rows": partial(measure_trend, 240),
    "fit of a trend with seasons, 1,000 rows": partial(measure_trend, 1000),
    "fit of a factor model, 202 parameters": partial(measure_factors, "none"),
    "the same, where the peer gives standard errors too": partial(measure_factors, "opg"),
    "gradient in 50 parameters, traced turn": measure_gradient,
}
