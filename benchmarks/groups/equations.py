"""Times are ms for one log-likelihood of simulated data, on one thread. Each contender takes the
loosest power of ten for rtol, with atol a hundredth of it, from which on it is within 1e-6 of the
exact value. The predators' SDE has 21 rows. Its peers run the same filter, with the sigma points,
the mean and the noise's covariance as one equation; diffrax is under jit. STAT5 is a stiff ODE with
a known state and 16 rows, which solve_ivp covers in one call.
"""

from functools import partial

import equation_models as models
import numpy as np
from child import ONE_THREAD, in_child
from report import against_peers
from scipy.integrate import solve_ivp
from timing import OURS, Disagreement, Entry

import sqrtslr as ss

CLOSE = 1e-6
PELTS = ss.simulate(models.lynx_sde(), 21, rng=0)[1]
TIMES = np.array([0, 2.5, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 160, 200, 240])
CLOCK = {"t": TIMES, "dt": np.diff(TIMES, prepend=0)}
NOMINAL = np.array([0.02698, 1.001e-5, 0.00617, 0.01637, 97750, 15770, 3.853, 6.591, 3.153])
SHARES = ss.simulate(models.stat5(NOMINAL), 16, inputs=CLOCK, rng=0)[1]


def loosest(make, exact):
    """`make` takes rtol and atol, and gives a call."""
    chosen = None
    for rtol in 10.0 ** np.arange(-11, -2):
        call = make(rtol, rtol / 100)
        if not abs(call() - exact) < CLOSE:
            break
        chosen = call
    if chosen is None:
        raise Disagreement("no tolerance is tight enough")
    return chosen


def agrees(exact, total):
    if not abs(total - exact) < CLOSE:
        raise Disagreement(f"it gives {total}, for {exact}")


def ours(build, y, inputs, rtol, atol):
    return partial(ss.log_likelihood, build(rtol=rtol, atol=atol), y, inputs=inputs, workers=1)


def joint_rates(xp, z):
    """Of four sigma points and the mean, by components, and then of the noise's covariance."""
    (a, b, c, d), hares, lynxes = models.RATES, xp.exp(z[:5]), xp.exp(z[5:10])
    down, up = -b * lynxes[4], d * hares[4]
    noise = [2 * down * z[11] + 0.01, up * z[10] + down * z[12], 2 * up * z[11] + 0.01]
    return xp.concatenate([a - b * lynxes, d * hares - c, xp.array(noise)])


def predict(xp, flow, mean, cov):
    steps = np.sqrt(2) * xp.linalg.cholesky(cov)
    points = mean[:, None] + xp.hstack([steps, -steps, xp.zeros((2, 1))])
    z = flow(xp.concatenate([points.ravel(), xp.zeros(3)]))
    points = z[:10].reshape(2, 5)[:, :4]
    spread = points - points.mean(axis=1, keepdims=True)
    return points.mean(axis=1), spread @ spread.T / 4 + z[np.array([[10, 11], [11, 12]])]


def update(xp, mean, cov, y):
    total = cov + 0.04 * np.eye(2)
    determinant = total[0, 0] * total[1, 1] - total[0, 1] ** 2
    inverse = total[::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinant
    score = (y - mean) @ inverse @ (y - mean) + xp.log(4 * np.pi**2 * determinant)
    return mean + cov @ inverse @ (y - mean), cov - cov @ inverse @ cov, -score / 2


FIRST = update(np, np.log([30, 4]), 0.25 * np.eye(2), PELTS[0])


def filter_over_scipy(method, rtol, atol):
    def flow(z):
        options = {"method": method, "rtol": rtol, "atol": atol}
        return solve_ivp(lambda t, z: joint_rates(np, z), (0, 1), z, **options).y[:, -1]

    def call():
        mean, cov, total = FIRST
        for y in PELTS[1:]:
            mean, cov, score = update(np, *predict(np, flow, mean, cov), y)
            total += score
        return total

    return call


def filter_over_diffrax(method, exact):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    xp = jax.numpy
    term, solver = diffrax.ODETerm(lambda t, z, _: joint_rates(xp, z)), getattr(diffrax, method)()

    @jax.jit
    def total(rows, rtol, atol):
        options = {"stepsize_controller": diffrax.PIDController(rtol, atol), "throw": False}

        def flow(z):
            return diffrax.diffeqsolve(term, solver, 0.0, 1.0, None, z, **options).ys[0]

        def step(state, y):
            *state, score = update(xp, *predict(xp, flow, *state), y)
            return tuple(state), score

        return FIRST[2] + jax.lax.scan(step, FIRST[:2], rows)[1].sum()

    def make(*tolerances):
        arguments = [xp.asarray(each) for each in (PELTS[1:], *tolerances)]
        return lambda: float(total(*arguments))

    return loosest(make, exact), float


def race(own, peers, floor, clock):
    exact = own(1e-13, 1e-15)()
    calls = {OURS: own} | peers
    entries = {k: Entry(loosest(make, exact), partial(agrees, exact)) for k, make in calls.items()}
    return against_peers(clock.race(entries, 1000), floor)._replace(compiling="")


PREDATORS = partial(ours, models.lynx_sde, PELTS, None)


def beside_diffrax(clock):
    exact = PREDATORS(1e-13, 1e-15)()
    child = partial(in_child, check=partial(agrees, exact), **ONE_THREAD)
    with (
        child(partial(filter_over_diffrax, "Tsit5", exact)) as fifth,
        child(partial(filter_over_diffrax, "Dopri8", exact)) as eighth,
    ):
        entries = {OURS: loosest(PREDATORS, exact), "diffrax Tsit5": fifth, "Dopri8": eighth}
        return against_peers(clock.race(entries, 1000), 1)._replace(compiling="")


def stat5_by_scipy(method, rtol, atol):
    def call():
        def drift(t, x):
            return models.dimers(x, t, NOMINAL[:6])

        x = solve_ivp(drift, (0, 240), models.MONOMERS, method, TIMES, rtol=rtol, atol=atol).y
        errors = (SHARES - models.shares(x).T) / NOMINAL[6:]
        return -(errors**2 + np.log(2 * np.pi * NOMINAL[6:] ** 2)).sum() / 2

    return call


def by_method(make, *methods):
    return {f"solve_ivp {method}": partial(make, method) for method in methods}


ROWS = {
    "likelihood of the predators' SDE": partial(
        race, PREDATORS, by_method(filter_over_scipy, "RK45", "DOP853", "LSODA"), 50
    ),
    "the same, beside JAX": beside_diffrax,
    "likelihood of STAT5, a stiff ODE": partial(
        race,
        partial(ours, partial(models.stat5, NOMINAL), SHARES, CLOCK),
        by_method(stat5_by_scipy, "LSODA", "BDF", "Radau"),
        10,
    ),
}
