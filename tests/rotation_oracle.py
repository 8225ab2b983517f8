"""Error-state estimators in covariance form, and the problems that they are put to.

Only `conditional` and `model` touch the package. A function takes its components along the first
axis and returns a tuple, so that one text serves NumPy, a trace, Numba and complex steps.
"""

import functools
import inspect
from dataclasses import dataclass, replace
from types import SimpleNamespace

import c_interface as c
import numba
import numpy as np
import oracle
from numba.extending import register_jitable
from numpy.testing import assert_allclose
from problems import random_cov
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

import sqrtslr as ss


def right_jacobian(e):
    """Exp(e + d) = Exp(e) Exp(J d) to first order, from J's series."""
    term = total = np.eye(3)
    cross = np.cross(np.eye(3), e)
    for k in range(2, 32):
        term = -term @ cross / k
        total = total + term
    return total


@dataclass(frozen=True)
class Space:
    size: int
    angles: tuple = ()
    rotations: tuple = ()
    frame: str = ""  # "world" or "body", if a move of the chart keeps the error fixed there

    @functools.cached_property
    def rows(self):
        return [i for i in range(self.size) if i - 3 not in self.rotations]

    def plus(self, x, step):
        step = np.asarray(step, float)
        out = x + np.zeros((*step.shape[:-1], self.size))
        out[..., self.rows] += step
        for k, i in enumerate(self.rotations):
            turn = Rotation.from_rotvec(step[..., i - k : i - k + 3])
            out[..., i : i + 4] = (Rotation.from_quat(x[i : i + 4]) * turn).as_quat(canonical=True)
        return self.wrapped(out)

    def minus(self, x, origin):
        x, origin = (np.array(a, float) for a in np.broadcast_arrays(x, origin))
        out = self.wrapped(x - origin)
        for i in self.rotations:
            if not np.isnan(out[..., i]).any():
                to, start = (Rotation.from_quat(a[..., i : i + 4]) for a in (x, origin))
                out[..., i : i + 3] = (start.inv() * to).as_rotvec()
        return out[..., self.rows]

    def wrapped(self, x):
        x[..., self.angles] = (x[..., self.angles] + np.pi) % (2 * np.pi) - np.pi
        return x

    def jacobian(self, step):
        whole = np.eye(len(step))
        for k, i in enumerate(self.rotations):
            own = slice(i - k, i - k + 3)
            whole[own, own] = right_jacobian(np.nan_to_num(step[own]))
        return whole

    def reset(self, step):
        whole = self.jacobian(step)
        for k, i in enumerate(self.rotations if self.frame else ()):
            own = slice(i - k, i - k + 3)
            turn = Rotation.from_rotvec(step[own] if self.frame == "world" else np.zeros(3))
            whole[own, own] = turn.inv().as_matrix()
        return whole

    def composed(self, step, further):
        """The one step that goes as far as these two."""
        whole = step + further
        for k, i in enumerate(self.rotations):
            first, second = (Rotation.from_rotvec(e[i - k : i - k + 3]) for e in (step, further))
            whole[i - k : i - k + 3] = (first * second).as_rotvec()
        return whole

    def settle(self, chart, step, cov):
        J = self.reset(step)
        return self.plus(chart, step), J @ cov @ J.T


@dataclass(frozen=True)
class Part:
    """f(x[, w][, push]), with a covariance that may be a function of one x."""

    f: object
    cov: object
    space: Space
    additive: bool = True

    @property
    def pushed(self):
        return "push" in inspect.signature(self.f).parameters

    def noise(self, x):
        return self.cov(x) if callable(self.cov) else self.cov

    def values(self, *arguments):
        """At points along the first axes."""
        count = 2 - self.additive
        columns = [np.moveaxis(a, -1, 0) for a in arguments[:count]]
        given = self.f(*columns, *arguments[count : count + self.pushed])
        return np.stack(np.broadcast_arrays(*given), -1)

    def derivative(self, *arguments):
        count, n = 2 - self.additive, len(arguments[0])
        point = np.concatenate(arguments[:count])
        points = np.split(point + 1e-30j * np.eye(len(point)), [n], axis=1)[:count]
        return self.values(*points, *arguments[count:]).imag.T * 1e30

    def signed(self, method):
        """A method, with the signature of f."""
        return functools.wraps(self.f)(lambda *a, **named: method(*a, *named.values()))

    def conditional(self, kind="traced", **more):
        options = {"angles": self.space.angles, "rotations": self.space.rotations, "cov": self.cov}
        options |= {"additive": self.additive} | more
        if kind == "C":
            callback = self.term(self.values)["function"]
            mean = ss.CFunction(callback, inputs=["push"] * self.pushed, shape=(self.space.size,))
            return ss.Conditional(mean, **options)
        if kind == "vectorized":
            return ss.Conditional(self.signed(self.values), vectorized=True, **options)
        if kind == "jacobian":
            return ss.Conditional(self.f, jacobian=self.signed(self.derivative), **options)
        return ss.Conditional(prepared(self.f, kind), **options)

    def term(self, method, real="double"):
        """A method as a C callback, which gets w after x."""

        def call(point, *inputs):
            parts = [point] if self.additive else np.split(point, [-len(self.cov)])
            return method(*parts, *inputs)

        return c.function(call, real, input_count=self.pushed)


@functools.cache
def prepared(f, kind):
    return {"plain": lambda f: f, "traced": ss.trace, "numba": numba.njit}[kind](f)


def joined(parts):
    size, angles, rotations = 0, (), ()
    for part in parts:
        angles += tuple(size + i for i in part.space.angles)
        rotations += tuple(size + i for i in part.space.rotations)
        size += part.space.size
    return Space(size, angles, rotations)


@functools.cache
def simplex(n):
    """A rule with no symmetry, for up to 16 dimensions, of which it takes the first."""
    corners = np.linalg.svd(np.random.default_rng(0).standard_normal((16, 17)))[2]
    basis = np.linalg.qr(np.c_[np.ones(17), corners[:16].T])[0][:, 1:]
    return np.sqrt(17) * basis[:, :n], np.full(17, 1 / 17), np.full(17, 1 / 17)


# For the widest dimension of a model, the package's rule; and for any dimension, the oracle's.
RULES = {
    "spherical": (lambda n: ss.rules.SphericalRadial(), oracle.spherical_radial),
    "unscented": (
        lambda n: ss.rules.Unscented(0.9, 2, 4),
        lambda n: oracle.unscented(n, 0.9, 2, 4),
    ),
    "hermite": (lambda n: ss.rules.GaussHermite(2), lambda n: oracle.gauss_hermite(n, 2)),
    "simplex": (lambda n: ss.rules.Cubature(*simplex(n)[:2]), simplex),
    "taylor": (lambda n: ss.rules.Taylor(), None),
}


def regress(parts, space, chart, cov, rule="spherical", push=0.0, blind=None):
    """Fit e -> value + slope e, with values in the chart of the one at the centre.

    Returns that chart, the value, the slope, and the covariance of all that is left. The
    functions do not get the turn about `blind` that is independent of the other turns.
    """
    n, output, rule = len(cov), joined(parts), RULES[rule][1]
    seen = np.eye(n)
    if blind is not None:
        own, free = slice(space.rotations[0], space.rotations[0] + 3), np.zeros(n)
        free[own] = np.linalg.solve(cov[own, own], blind[own])
        seen -= np.outer(free, blind) / (free @ blind)
    widths = [0 if part.additive else len(part.noise(chart)) for part in parts]
    width = n + sum(widths)

    def values(points):
        x = space.plus(chart, points[:, :n] @ seen)
        noises = np.split(points[:, n:], np.cumsum(widths), axis=1)
        return np.hstack(
            [
                p.values(x, *[w] * (not p.additive), push)
                for p, w in zip(parts, noises, strict=False)
            ]
        )

    nodes, weights, _ = rule(width) if rule else (np.zeros((1, width)), [1], None)
    states = space.plus(chart, nodes[:, :n] @ np.linalg.cholesky(cov).T)
    added, joint = [], [cov]
    for part in parts:
        noise = sum(w * part.noise(x) for w, x in zip(weights, states, strict=True))
        added.append(noise if part.additive else np.zeros((len(part.space.rows),) * 2))
        joint += [] if part.additive else [noise]
    joint, origin = block_diag(*joint), values(np.zeros((1, width)))[0]

    def flat(points):
        return output.minus(values(points), origin)

    if rule:
        nodes, weights, cov_weights = rule(width)
        points = nodes @ np.linalg.cholesky(joint).T
        found = flat(points)
        value = weights @ found
        spread = found - value
        slope = np.linalg.solve(joint, (points.T * cov_weights) @ spread).T
        total = (spread.T * cov_weights) @ spread
    else:
        h, value = 5e-4 * np.eye(width), np.zeros(len(output.rows))
        slope = (8 * (flat(h) - flat(-h)) - flat(2 * h) + flat(-2 * h)).T / 6e-3
        total = slope @ joint @ slope.T
    slope = slope[:, :n]
    return origin, value, slope, block_diag(*added) + total - slope @ cov @ slope.T


@dataclass(frozen=True, eq=False)
class Problem:
    mean: np.ndarray
    cov: np.ndarray
    move: Part
    sensors: tuple
    predict_first: bool = True
    blind: object = lambda x, y: None  # at a state, the blind axis of the sensors that gave y
    but = replace

    @property
    def space(self):
        return self.move.space

    @property
    def prior(self):
        return ss.Gaussian(self.mean, cov=self.cov, rotations=self.space.rotations)

    @functools.cache  # noqa: B019
    def model(self, kind="traced"):
        sensors = [part.conditional(kind) for part in self.sensors]
        sensor = ss.models.stack(*sensors) if len(sensors) > 1 else sensors[0]
        move = self.move.conditional(kind)
        return ss.Model(self.prior, move, sensor, predict_first=self.predict_first)

    def rule(self, name):
        sides = [self.move], self.sensors
        extra = max(sum(len(p.noise(self.mean)) for p in side if not p.additive) for side in sides)
        return RULES[name][0](len(self.cov) + extra)

    @functools.cache  # noqa: B019
    def data(self, track=0, rows=6):
        """Measurements with gaps, whose quaternions have any sign and length, and `push`."""
        rng, output = np.random.default_rng(track), joined(self.sensors)
        push = np.cos(np.arange(rows) + track)

        def noisy(part, x, push):
            noise = part.noise(x)
            w = rng.multivariate_normal(np.zeros(len(noise)), noise, method="cholesky")
            if part.additive:
                return part.space.plus(part.values(x, push), w)
            return part.space.plus(part.values(x, w, push), np.zeros(len(part.space.rows)))

        step = np.linalg.cholesky(self.cov) @ rng.standard_normal(len(self.cov))
        x, y = self.space.plus(self.mean, step), []
        for row in range(rows):
            x = noisy(self.move, x, push[row]) if row or self.predict_first else x
            y.append(np.concatenate([noisy(part, x, 0) for part in self.sensors]))
        y, lost = np.array(y), rng.random((rows, output.size)) < 0.2
        lost[0], lost[2] = False, True
        for i in output.rotations:
            y[:, i : i + 4] *= rng.choice([-1.3, -1, 0.8, 1], (rows, 1))
            lost[:, i : i + 4] = lost[:, i, None]
        return np.where(lost, np.nan, y), push

    def predict(self, state, rule, push):
        """The prediction, and the smoother's gain."""
        space, cov = self.space, state[1]
        chart, value, A, Q = regress([self.move], space, *state, rule, push)
        predicted = space.settle(chart, value, A @ cov @ A.T + Q)
        return predicted, np.linalg.solve(predicted[1], space.reset(value) @ A @ cov).T

    def update(self, shift, cov, about, rule, y, onto):
        """For a state `shift` from `about`, whose errors `onto` takes to that chart.

        Returns the mean's step, the posterior's covariance and the scores.
        """
        output, blind = joined(self.sensors), self.blind(about[0], y)
        if np.isnan(y).all():
            return 0 * shift, cov, (np.full(len(output.rows), np.nan), np.nan, 0)
        chart, value, H, R = regress(self.sensors, self.space, *about, rule, blind=blind)
        v = output.minus(y, chart)
        back, seen = np.linalg.inv(output.jacobian(v)), ~np.isnan(v)
        innovation, H = v - value - H @ shift, H @ onto
        S, v = (H @ cov @ H.T + back @ R @ back.T)[np.ix_(seen, seen)], innovation[seen]
        gain = np.linalg.solve(S, H[seen] @ cov).T
        scores = innovation, v @ np.linalg.solve(S, v), multivariate_normal.logpdf(v, cov=S)
        return gain @ v, cov - gain @ S @ gain.T, scores

    def first_pass(self, y, push, rule, iterations):
        """The smoothed list begins with the prior's time."""
        space, first, n = self.space, int(self.predict_first), len(self.cov)
        state = space.plus(self.mean, np.zeros(n)), self.cov
        filtered, links, scores = [state] * first, [], []
        for row, measured in enumerate(y):
            slot, step, gain = row + first, np.zeros(n), None
            if slot:  # No sensor has shown a frame before the first row.
                moved = self if row else self.but(move=replace(self.move, space=self.frameless))
                state, gain = moved.predict(state, rule, push[row])
            about, predicted, tries = state, state[1], []
            for _ in range(iterations):
                onto = space.reset(step)
                step, posterior, own = self.update(-step, predicted, about, rule, measured, onto)
                about = space.settle(state[0], step, posterior)
                tries.append(own)
            state = about
            scores.append(tries[0])
            filtered.append(state)
            links += [(gain, predicted, step)] * bool(slot)
        smoothed, shift, cov = [state], np.zeros(n), state[1]
        for (mean, own), (gain, predicted, step) in zip(filtered[-2::-1], links[::-1], strict=True):
            back = np.linalg.inv(space.reset(step))
            shift = gain @ space.composed(step, shift)
            cov = own + gain @ (back @ cov @ back.T - predicted) @ gain.T
            smoothed.insert(0, space.settle(mean, shift, cov))
        return filtered, smoothed, scores

    @property
    def frameless(self):
        return replace(self.space, frame="")

    def later_pass(self, y, push, rule, about):
        """A linear smoother of the errors from the last pass's means."""
        space, first, n = self.space, int(self.predict_first), len(self.cov)
        step = space.minus(about[0][0], self.mean)
        mean, cov = -step, space.reset(step) @ self.cov @ space.reset(step).T
        filtered, links, scores = [(mean, cov)] * first, [], []
        for row, measured in enumerate(y):
            if slot := row + first:
                chart, value, A, Q = regress([self.move], space, *about[slot - 1], rule, push[row])
                step = space.minus(about[slot][0], chart)
                C = space.reset(step)
                predicted = C @ (A @ cov @ A.T + Q) @ C.T
                gain = np.linalg.solve(predicted, C @ A @ cov).T
                mean, cov = C @ (value + A @ mean - step), predicted
                links.append((gain, mean, cov))
            step, cov, own = self.update(mean, cov, about[slot], rule, measured, np.eye(n))
            mean = mean + step
            scores.append(own)
            filtered.append((mean, cov))
        errors = [filtered[-1]]
        for (mean, cov), (gain, ahead, spread) in zip(filtered[-2::-1], links[::-1], strict=True):
            later, later_cov = errors[0]
            change = gain @ (later_cov - spread) @ gain.T
            errors.insert(0, (mean + gain @ (later - ahead), cov + change))
        return [space.settle(x, *e) for (x, _), e in zip(about, errors, strict=True)], scores

    def run(self, y, push, passes=0, rule="spherical", iterations=1):
        """The filter if there are no `passes`, and else the iterated smoother."""
        filtered, smoothed, scores = self.first_pass(y, push, rule, iterations)
        for _ in range(passes - 1):
            smoothed, scores = self.later_pass(y, push, rule, smoothed)
        mean, cov = map(np.array, zip(*(smoothed if passes else filtered), strict=True))
        innovations, nis, densities = map(np.array, zip(*scores, strict=True))
        return SimpleNamespace(
            mean=mean[-len(y) :],
            cov=cov[-len(y) :],
            initial=SimpleNamespace(mean=mean[0], cov=cov[0]),
            innovations=innovations,
            nis=nis,
            log_likelihood=densities.sum(),
        )

    @functools.cache  # noqa: B019
    def expected(self, passes, rule="spherical", iterations=1):
        return self.run(*self.data(), passes, rule, iterations)


def assert_agree(result, expected, tol):
    """Quaternions are compared as they are stored, so both must be of the standard form."""
    assert_allclose(result.mean, expected.mean, rtol=tol, atol=tol)
    assert_allclose(result.cov, expected.cov, rtol=tol, atol=tol / 10)
    for name in "innovations", "nis", "log_likelihood":
        if hasattr(result, name):
            found, wanted = getattr(result, name), getattr(expected, name)
            assert_allclose(found, wanted, rtol=tol, atol=tol, err_msg=name)
    if hasattr(result, "initial"):
        assert_agree(result.initial, expected.initial, tol)


@register_jitable
def times(p, x, y, z, w):
    a, b, c, d = p[0], p[1], p[2], p[3]
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


@register_jitable
def up(q):
    """The third axis, as a body sees it, if q has a length of 1."""
    x, y, z, w = q[0], q[1], q[2], q[3]
    return 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


def move_arm(x, push):
    """A number, a rotation, an angle, a rotation and a number. Neither rotation is normalised."""
    u = up(x[1:5])
    p = times(x[1:5], 0.3 * x[0], 0.4 * push, 0.2 + 0.1 * np.sin(x[5]), 1.0)
    q = times(x[6:10], -0.2 * u[0], 0.3 * x[10], 0.5 + 0.2 * u[2], -1.5)
    first, angle, last = 0.8 * x[0] + 0.2 * u[1], x[5] + 0.4 + 0.2 * x[10], 0.9 * x[10] + 0.1 * push
    return first, p[0], p[1], p[2], p[3], angle, q[0], q[1], q[2], q[3], last


def see_arm(x):
    u = up(x[1:5])
    return u[0] + x[10], u[1], x[5] + 0.3 * u[2]


def see_hand(x):
    q = times(x[1:5], x[6], x[7], x[8], x[9])
    return x[0] + 0.2 * np.cos(x[5]), q[0], q[1], q[2], q[3], x[5] - 0.5 * x[0]


def move_body(x, w, push):
    """A rate and a rotation."""
    q = times(x[1:5], 0.3 * x[0] + w[0], 0.4 * push + w[1] * x[0], 0.2 + np.sin(w[0] - w[1]), 1.0)
    return 0.9 * x[0] + w[1] + w[0] ** 2, q[0], q[1], q[2], q[3]


def see_body(x, w):
    return times(x[1:5], w[0] + 0.1 * x[0], w[1] * (1 + 0.3 * x[0]), w[2] + w[0] * w[1], 2.0)


def see_up(x):
    u = up(x[1:5])
    return u[0] + x[0], u[2]


def move_plain(x, w, push):
    """Two numbers and an angle."""
    first = 0.8 * x[0] + 0.3 * np.sin(x[2] + w[0])
    return first, 0.7 * x[1] * np.exp(w[1]) + 0.4 * push, x[2] + 0.3 + 0.2 * x[0] + w[0] * x[1]


def see_scaled(x, w):
    return ((2 + x[0]) * (1 + w[0]) + 0.2 * x[1] ** 2,)


def see_shaken(x, w):
    return x[1] + np.sin(w[0] + w[2] * x[0]), x[2] + w[1] + 0.5 * w[2]


def see_sum(x):
    return (x[0] + np.cos(x[1]),)


def see_tilt(x):
    """A rotation, from a state that has none."""
    return times((0.5, -0.1, 0.7, 0.5), 0.4 * x[0], 0.3 * x[1], 0.3 * np.sin(x[2]), 1.0)


def _problems():
    cov = functools.partial(random_cov, np.random.default_rng(7))
    p, q = Rotation.from_rotvec([[1.1, -1.9, 0.8], [-0.7, 0.9, 2.6]]).as_quat()
    arm = Problem(
        np.r_[0.5, p, 2.9, -q, -0.4],
        cov(9, 0.05),
        Part(move_arm, cov(9, 0.01), Space(11, (5,), (1, 6))),
        (
            Part(see_arm, cov(3, 0.02), Space(3, (2,))),
            Part(see_hand, cov(5, 0.02), Space(6, (5,), (1,))),
        ),
    )
    body = Problem(
        np.r_[0.8, q],
        cov(4, 0.06),
        Part(move_body, cov(2, 0.01), Space(5, (), (1,)), False),
        (
            Part(see_up, cov(2, 0.03), Space(2)),
            Part(see_body, cov(3, 0.03), Space(4, (), (0,)), False),
        ),
    )
    plain = Problem(
        np.array([0.4, 1.2, 2.7]),
        cov(3, 0.1),
        Part(move_plain, cov(2, 0.04), Space(3, (2,)), False),
        (
            Part(see_scaled, cov(1, 0.02), Space(1), False),
            Part(see_sum, cov(1, 0.1), Space(1)),
            Part(see_shaken, cov(3, 0.05), Space(2, (1,)), False),
        ),
    )

    def varying(part):
        return replace(
            part, cov=lambda x: part.cov * (1 + np.sin(x[0] + 2 * np.cos(x[1]) * np.cos(x[2])) ** 2)
        )

    def restless(problem):
        sensors = tuple(map(varying, problem.sensors))
        return problem.but(move=varying(problem.move), sensors=sensors, predict_first=False)

    return {
        "arm": arm,
        "tilt": plain.but(sensors=(Part(see_tilt, cov(3, 0.02), Space(4, (), (0,))),)),
        "body": body,
        "restless body": restless(body),
        "plain": plain,
        "restless plain": restless(plain),
    }


PROBLEMS = _problems()
# Each estimator, with the oracle's passes and update iterations.
WAYS = {
    "filter": (ss.filter, 0, 1),
    "iterated update": (functools.partial(ss.filter, update_iterations=3), 0, 3),
    "smooth": (ss.smooth, 1, 1),
    "iterated": (functools.partial(ss.iterated_smooth, iterations=3, tol=0), 3, 1),
}


def check(problem, way, tol, kind="traced", rule="spherical", **options):
    """Run one estimator on a problem's data, and compare it with the oracle."""
    (estimator, passes, iterations), (y, push) = WAYS[way], problem.data()
    model = problem.model(kind)
    result = estimator(model, y, inputs={"push": push}, rule=problem.rule(rule), **options)
    assert_agree(result, problem.expected(passes, rule, iterations), tol)
    assert not np.triu(result.chol, 1).any()
    assert (np.diagonal(result.chol, axis1=1, axis2=2) >= 0).all()
    assert result.mean.dtype == result.chol.dtype == options.get("dtype", "float64")
