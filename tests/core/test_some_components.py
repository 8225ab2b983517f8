"""A conditional with `on` is regressed about the marginal of those components alone."""

import pickle
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np
import oracle
import pytest
from drivers import ESTIMATORS, assert_equal_results
from numpy.testing import assert_allclose
from problems import assert_same, random_cov, with_gaps
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import sqrtslr as ss
from sqrtslr import quaternion

N, ROWS, rng = 7, 9, np.random.default_rng(5)
MEAN, COV = rng.normal(1, 1, N), random_cov(rng, N, 0.3)
Q, R = random_cov(rng, 3, 0.05), random_cov(rng, 2, 0.1)
MOVED, SEEN = [4, 1, 5], [6, 1, 3]
PICKS = np.array([rng.permutation(N)[:3] for _ in range(ROWS)])
PRIOR = ss.Gaussian(MEAN, cov=COV)
RULES = {
    "spherical": (ss.rules.SphericalRadial(), oracle.spherical_radial),
    "unscented": (
        ss.rules.Unscented(0.8, 2, 2),
        partial(oracle.unscented, alpha=0.8, beta=2, kappa=2),
    ),
    "hermite": (ss.rules.GaussHermite(3), partial(oracle.gauss_hermite, order=3)),
}


def move(x):
    return np.array(
        [0.9 * x[0] + 0.3 * np.sin(x[1]), x[1] - 0.1 * x[0] * x[2], np.cos(x[2]) + x[0]]
    )


def sense(x):
    return np.array([np.hypot(x[0] - x[2], 2), x[1] + 0.2 * x[0] * x[2]])


@dataclass
class Restricted(oracle.Problem):
    """f and h are lists of (function, noise, components by row)."""

    def linearise(self, parts, noise, row, about, rule):
        found_parts = []
        for function, own_noise, on in parts:
            on = list(on[row])
            marginal = about[0][on], about[1][np.ix_(on, on)]
            slope, offset, rest = oracle.regress(function, own_noise, *marginal, rule(len(on)))
            found_parts.append((slope @ np.eye(N)[on], offset, rest, on))
        slopes, offsets, rests, ons = zip(*found_parts, strict=True)
        found = np.vstack(slopes), np.concatenate(offsets), block_diag(*rests)
        if parts is self.h:
            return found
        put = np.eye(N)[np.concatenate(ons)].T
        return np.eye(N) - put @ put.T + put @ found[0], put @ found[1], put @ found[2] @ put.T


def always(on):
    return [on] * ROWS


def scenario(name, mark=lambda function: function):
    """A model, its inputs, and the oracle's twin."""
    f, h, inputs = mark(move), mark(sense), {}
    moving, seeing = [(move, Q, always(MOVED))], [(sense, R, always(SEEN))]
    transition, sensor = ss.Conditional(f, cov=Q, on=MOVED), ss.Conditional(h, cov=R, on=SEEN)
    if name == "inputs":
        inputs = {"moved": PICKS[::-1], "seen": PICKS}
        transition, sensor = (
            ss.Conditional(f, cov=Q, on="moved"),
            ss.Conditional(h, cov=R, on="seen"),
        )
        moving, seeing = [(move, Q, PICKS[::-1])], [(sense, R, PICKS)]
    if name == "stacks":
        row, inputs = np.linspace(1, -1, N)[None], {"seen": PICKS}
        transition = ss.models.stack(
            transition, ss.Conditional([[0.9, 0.2], [0, 0.8]], std=0.2, on=[6, 0])
        )
        moving.append(
            (np.array([[0.9, 0.2], [0, 0.8]]).__matmul__, 0.04 * np.eye(2), always([6, 0]))
        )
        others = ss.Conditional(row, std=0.3), ss.Conditional(h, cov=R, on="seen")
        sensor = ss.models.stack(sensor, *others)
        seeing += [(row.__matmul__, [[0.09]], always(range(N))), (sense, R, PICKS)]
    return (
        ss.Model(PRIOR, transition, sensor),
        inputs,
        Restricted(MEAN, COV, moving, None, seeing, None),
    )


def measured(model, inputs, size=None):
    shared = {name: ss.Shared(value) for name, value in inputs.items()} if size else inputs
    return with_gaps(ss.simulate(model, ROWS, inputs=shared, size=size, rng=1)[1], 2, 0.3)


@pytest.mark.parametrize("name", ["lists", "inputs", "stacks"])
@pytest.mark.parametrize("rule", RULES)
def test_every_estimator_is_the_oracles(name, rule, backend, dtype, tol):
    (model, inputs, twin), (ours, theirs) = scenario(name), RULES[rule]
    y = measured(model, inputs)
    options = {"rule": ours, "backend": backend, "dtype": dtype}
    run = {"inputs": inputs, **options}
    assert_same(ss.filter(model, y, **run), expected := oracle.filter(twin, y, theirs), tol)
    assert_same(
        ss.filter(model, y, update_iterations=3, **run), oracle.filter(twin, y, theirs, 3), tol
    )
    assert_same(ss.smooth(model, y, **run), oracle.smooth(twin, y, theirs), tol)
    found = ss.iterated_smooth(model, y, iterations=3, tol=0, **run)
    assert_same(found, oracle.smooth(twin, y, theirs, 3), tol)
    live = ss.Filter(model, **options)
    for row, value in enumerate(y):
        live.predict(**{key: inputs[key][row] for key in model.transition._takes})
        live.update(value, **{key: inputs[key][row] for key in model.observation._takes})
        live = pickle.loads(pickle.dumps(live)) if name == "inputs" else live
    assert_allclose(live.state.mean, expected.mean[-1], tol, tol)
    assert_allclose(live.state.cov, expected.cov[-1], tol, tol)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("mark", [ss.trace, numba.njit])
def test_each_track_of_a_batch_has_its_own_components(estimator, mark, dtype, tol):
    model, inputs, _ = scenario("stacks", mark)
    y, run = measured(model, inputs, 11), ESTIMATORS[estimator]
    picks = (PICKS + np.arange(11)[:, None, None]) % N
    batch = run(model, y, inputs={"seen": picks}, dtype=dtype)
    for track in 0, 5, 10:
        alone = run(scenario("stacks")[0], y[track], inputs={"seen": picks[track]})
        assert_equal_results(batch, alone, tol, track)


def in_full(function, on, moving):
    """The same function, of the whole state."""

    def whole(x, *w):
        value = function(x[on], *w)
        return (
            np.array([value[on.index(k)] if k in on else x[k] for k in range(N)])
            if moving
            else value
        )

    return whole


def entering(x, w):
    return move(x) * (1 + w[0]) + w[1] * x


FEATURES = {
    "plain": ({}, {}),
    "dof": ({}, {"dof": 3}),
    "gate": ({}, {"gate": 0.6}),
    "exact": ({}, {"cov": [0.1, 0]}),
    "angles": ({"angles": [2]}, {"angles": [1]}),
    "entering": ({"additive": False, "cov": [0.01, 0.02]}, {}),
}


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("estimator", ["filter", "iterated"])
@pytest.mark.parametrize(
    "mark", [ss.trace, lambda function: function], ids=["traced", "differences"]
)
def test_under_taylor_it_is_the_function_of_the_whole_state(feature, estimator, mark, backend):
    of_move, of_sense = (
        {"cov": cov} | own for cov, own in zip((Q, R), FEATURES[feature], strict=True)
    )
    f, put = entering if feature == "entering" else move, np.eye(N)[MOVED]
    model = ss.Model(
        PRIOR,
        ss.Conditional(mark(f), on=MOVED, **of_move),
        ss.Conditional(mark(sense), on=SEEN, **of_sense),
    )
    if feature == "entering":
        whole = ss.trace(lambda x, w: in_full(f, MOVED, True)(x, w))
    else:
        whole, of_move = ss.trace(lambda x: in_full(f, MOVED, True)(x)), {"cov": put.T @ Q @ put}
    angles = [MOVED[k] for k in FEATURES[feature][0].get("angles", ())]
    sensor = ss.Conditional(ss.trace(lambda x: sense(x[SEEN])), **of_sense)
    full = ss.Model(PRIOR, ss.Conditional(whole, **of_move, angles=angles), sensor)
    run = partial(
        ESTIMATORS[estimator], y=measured(model, {}), rule=ss.rules.Taylor(), backend=backend
    )
    found = run(model)
    assert_equal_results(found, run(full), 1e-9 if mark is ss.trace else 1e-6)
    assert found.angles == tuple(angles) and found.rejected.any() == (feature == "gate")


def test_a_step_does_not_change_as_the_rest_of_the_state_grows(backend):
    def run(n):
        cov = random_cov(np.random.default_rng(n), n + 3)
        cov[n:, :n] = cov[:n, n:] = 0.01
        cov[n:, n:], on = COV[:3, :3], [n + 2, n, n + 1]
        prior = ss.Gaussian(np.r_[np.zeros(n), MEAN[:3]], cov=cov)
        model = ss.Model(
            prior, ss.Conditional(move, cov=Q, on=on), ss.Conditional(sense, cov=R, on=on, dof=4)
        )
        found = ss.smooth(model, np.cos(np.arange(12.0)).reshape(6, 2) + 2, backend=backend)
        return found.mean[:, n:], found.cov[:, n:, n:], found.log_likelihood

    for n in 1, 40:
        for found, expected in zip(run(n), run(0), strict=True):
            assert_allclose(found, expected, atol=1e-10)


def spin(x):
    return np.array(
        [*quaternion.multiply(x[:4], quaternion.exp(x[4] * np.array([0.3, -0.2, 0.5]))), x[4]]
    )


def gravity(q):
    return quaternion.rotate(quaternion.conjugate(q), np.array([0.2, -0.3, 9.8]))


@pytest.mark.parametrize("estimator", ["filter", "smooth", "iterated"])
@pytest.mark.parametrize("camera", [False, True])
def test_rotations_are_as_they_are_alone(estimator, camera, backend, dtype, tol):
    """Another rotation and a number stand before them. Gravity alone leaves a blind axis."""
    q, other = Rotation.from_rotvec([[0.5, -1.1, 0.7], [2, 0.1, -0.4]]).as_quat()
    std, noise = [0.3, 0.2, 0.25, 0.05], {"std": [0.01, 0.01, 0.02, 0.01], "rotations": [0]}

    def sensors(**on):
        down = ss.Conditional(ss.trace(gravity), std=0.2, **on)
        return (
            ss.models.stack(down, ss.Conditional(1, std=0.1, rotations=[0], **on))
            if camera
            else down
        )

    small = ss.Model(
        ss.Gaussian([*q, 0.2], std=std, rotations=[0]),
        ss.Conditional(spin, **noise),
        sensors(on=range(4)) if camera else ss.Conditional(lambda x: gravity(x[:4]), std=0.2),
    )
    large = ss.Model(
        ss.Gaussian([*other, 3, *q, 0.2], std=[0.1, 0.2, 0.3, 1, *std], rotations=[0, 5]),
        ss.Conditional(spin, on=range(5, 10), **noise),
        sensors(on=range(5, 9)),
    )
    y = ss.simulate(large, 30, rng=0)[1]
    rule = ss.rules.Unscented(1, 0, 0 if camera else 1)
    if (
        not camera
    ):  # Its sensor spans four dimensions and the large one's three, but not its motion.
        rule = ss.rules.Taylor()
    found = ESTIMATORS[estimator](large, y, rule=rule, backend=backend, dtype=dtype)
    expected = ESTIMATORS[estimator](small, y, rule=rule)
    tol = max(1e-6, 10 * tol)  # Taylor takes differences here.
    assert_allclose(found.mean[:, 5:], expected.mean, atol=tol)
    assert_allclose(found.cov[:, 4:, 4:], expected.cov, atol=tol)
    assert_allclose(found.mean[:, :5], np.tile([*other, 3], (30, 1)), atol=tol)
    assert_allclose(found.std[:, :4], np.tile([0.1, 0.2, 0.3, 1], (30, 1)), atol=tol)


def test_a_blind_axis_stays_blind_under_sigma_points():
    q = Rotation.from_rotvec([0.5, -1.1, 0.7])
    prior = ss.Gaussian([2, *q.as_quat()], std=[1, 0.3, 0.3, 0.3], rotations=[1])
    sensor = ss.Conditional(gravity, std=0.2, on=range(1, 5))
    model = ss.Model(prior, ss.Conditional(1, std=0.1, on=[0]), sensor)
    found = ss.filter(model, ss.simulate(model, 200, rng=3)[1])
    axis = gravity(found.mean[-1, 1:]) / np.linalg.norm([0.2, -0.3, 9.8])
    assert_allclose(np.sqrt(axis @ found.cov[-1, 1:, 1:] @ axis), 0.3, rtol=0.03)


def test_a_simulation_moves_only_those_components():
    noisy = ss.Conditional(entering, std=[0.1, 0.2], additive=False, on=MOVED)
    transition = ss.models.stack(ss.Conditional(0.5, std=[0.3, 0.4], on=[3, 0]), noisy)
    model = ss.Model(ss.Gaussian(MEAN, std=0), transition, ss.Conditional(sense, cov=R, on=SEEN))
    states, y = (each[:, 0] for each in ss.simulate(model, 1, size=20000, rng=0))
    assert (states[:, [2, 6]] == MEAN[[2, 6]]).all()
    spread = np.c_[0.1 * move(MEAN[MOVED]), 0.2 * MEAN[MOVED]]
    assert_allclose(states[:, MOVED].mean(axis=0), move(MEAN[MOVED]), atol=0.02)
    expected = block_diag(np.diag([0.09, 0.16]), spread @ spread.T)
    assert_allclose(np.cov(states[:, [3, 0, *MOVED]].T), expected, atol=0.006)
    assert_allclose(np.cov((y - sense(states[:, SEEN].T).T).T), R, atol=0.006)


def test_regress_observe_modes_and_fit_take_it():
    model, _, twin = scenario("lists", ss.trace)
    slope, offset, rest = twin.linearise(twin.h, None, 0, (MEAN, COV), oracle.spherical_radial)
    found = ss.regress(model.observation, PRIOR)
    assert_allclose(found.slope, slope, atol=1e-10)
    assert_allclose(found.cov, rest, atol=1e-10)
    seen = ss.observe(model, PRIOR)
    assert_allclose(seen.mean, slope @ MEAN + offset, atol=1e-10)
    assert_allclose(seen.cov, slope @ COV @ slope.T + rest, atol=1e-10)
    y = measured(model, {})
    assert_same(
        ss.smooth(ss.Switching([model] * 2, [[0.7, 0.3], [0.4, 0.6]]), y), ss.smooth(model, y), 1e-8
    )

    def build(p):
        motion = ss.Conditional(p[0], std=p[1:4], on=MOVED)
        return ss.Model(PRIOR, motion, ss.Conditional(1, std=p[4], on=[5, 4, 1]))

    true = [0.8, 0.5, 0.3, 0.7, 0.2]
    y = ss.simulate(build(true), 400, rng=0)[1]
    best = ss.fit(build, np.full(5, 0.5), y, bounds=(0.01, 2))
    assert_allclose(best.log_likelihood, ss.log_likelihood(build(best.params), y))
    assert (abs(best.params - true) < 3 * best.std).all()


@pytest.mark.parametrize("on", [[1, 0], [0, 1]])
def test_a_marginal_with_a_known_component_is_iterated_as_any_other(on, backend):
    sensor = ss.Conditional(lambda x: x[0] + x[1], std=1, on=on)
    model = ss.Model(ss.Gaussian([3, 5], std=[1, 0]), ss.Conditional(1, std=0), sensor)
    for result in (
        ss.filter(model, [10.0], backend=backend, update_iterations=2),
        ss.iterated_smooth(model, [10.0], backend=backend),
    ):
        assert_allclose(result.mean, [[4, 5]], atol=1e-7)
        assert_allclose(result.std, [[0.5**0.5, 0]], atol=1e-7)


def test_a_matrix_of_the_whole_state_does_not_limit_a_product_rule():
    prior, still = ss.Gaussian(np.arange(40.0), std=0.3), ss.Conditional(1, std=0.4)
    model = ss.Model(prior, still, ss.Conditional(lambda x: x**2, std=1, on=[3]))
    result = ss.filter(model, [10.0], rule=ss.rules.GaussHermite(5))
    # With x ~ N(3, 1/4), x² has a mean of 9.25, a variance of 9.125 and a covariance of 1.5.
    assert_allclose(result.mean[0, 3], 3 + 1.5 / 10.125 * 0.75)


def test_a_gap_may_point_into_a_quaternion():
    model = ss.Model(TURNED, ONE(on=[0]), ONE(on="k"))
    y = [np.nan, 1, 2]
    assert_equal_results(
        ss.filter(model, y, inputs={"k": [1, 0, 5]}), ss.filter(model, y, inputs={"k": [0, 0, 5]})
    )


def test_a_gap_needs_no_indices():
    model, inputs, _ = scenario("inputs")
    y, blank = measured(model, inputs), PICKS.astype(float)
    y[0] = blank[0] = blank[2] = np.nan
    assert_equal_results(
        ss.filter(model, y, inputs=inputs | {"seen": blank}), ss.filter(model, y, inputs=inputs)
    )


@pytest.mark.parametrize("bad", [[0, 1, N], [0, -1, 2], [3, 1, 3], [0, 1.5, 2], [0, np.nan, 2]])
@pytest.mark.parametrize("name", ["moved", "seen"])
def test_bad_indices_are_refused_by_name(bad, name):
    model, inputs, _ = scenario("inputs")
    wrong = inputs[name].astype(float)
    wrong[4] = bad
    with pytest.raises(ss.InputError, match=f"'{name}'.*distinct whole numbers from 0 to 6.*row 4"):
        ss.filter(model, np.ones((ROWS, 2)), inputs=inputs | {name: wrong})


def with_motion(transition, prior=PRIOR, **inputs):
    return ss.filter(
        ss.Model(prior, transition, ss.models.position(1)), np.ones((1, 2)), inputs=inputs
    )


TURNED = ss.Gaussian([1, 0, 0, 0, 1, 2], std=0.1, rotations=[1])
ONE = partial(ss.Conditional, 1, std=1)
REFUSED = {
    "at least one": lambda: ONE(on=[]),
    "distinct": lambda: ONE(on=[1, 1]),
    "reads component 7": lambda: with_motion(ONE(on=[7])),
    "gives 3 components, but is on 2": lambda: with_motion(ss.Conditional(move, cov=Q, on=[0, 1])),
    "must not share": lambda: with_motion(ss.models.stack(ONE(on=[0, 1]), ONE(on=[1]))),
    "each must list": lambda: with_motion(ss.models.stack(ONE(on=[0]), ONE())),
    "cannot move with the input 'k'": lambda: with_motion(ONE(on="k", angles=[0])),
    "needs the input 'k'": lambda: with_motion(ONE(on="k")),
    "not a mask": lambda: with_motion(ONE(on="k"), k=[[True, False]]),
    "all of the quaternion": lambda: with_motion(ONE(on=[0, 1]), TURNED),
    r"needs rotations=\[1\]": lambda: with_motion(ONE(on=range(5)), TURNED),
    "keep each quaternion": lambda: ss.filter(
        ss.Model(TURNED, ONE(on=[0]), ONE(on="k")), np.ones(2), inputs={"k": [5, 2]}
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(words):
    with pytest.raises(ss.InputError, match=words):
        REFUSED[words]()


def test_a_failing_function_is_named_with_its_own_state():
    sensor = ss.models.stack(
        ONE(on=[2]), ss.Conditional(ss.trace(lambda x: np.log(x)), std=1, on=[1])
    )
    model = ss.Model(ss.Gaussian([5, -3, 4], std=0), ss.Conditional(1, std=0), sensor)
    with pytest.raises(ss.ModelError, match=r"sensor 1's mean.*x = \[-3\.\]"):
        ss.filter(model, np.ones((1, 2)))
