"""The estimators against the covariance-form oracle."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from problems import assert_same, random_linear, random_nonlinear, with_gaps

import sqrtslr as ss

SIZES = [(1, 1), (1, 3), (2, 1), (3, 7), (4, 4), (5, 2), (8, 9), (9, 3), (17, 20), (33, 5), (70, 8)]
RULES = {
    "spherical": (ss.rules.SphericalRadial(), oracle.spherical_radial(3)),
    "hermite": (ss.rules.GaussHermite(4), oracle.gauss_hermite(3, 4)),
    "unscented": (ss.rules.Unscented(1, 0, 1), oracle.unscented(3, 1, 0, 1)),
    "negative centre": (ss.rules.Unscented(0.5, 2, 0), oracle.unscented(3, 0.5, 2, 0)),
    "own": (ss.rules.Cubature(*oracle.gauss_hermite(3, 3)[:2]), oracle.gauss_hermite(3, 3)),
}


def series(n, m, steps=7, **features):
    model, twin = random_nonlinear(n + 100 * m, n, m, **features)
    inputs = {"push": np.linspace(-0.5, 0.5, steps)}
    y = with_gaps(ss.simulate(model, steps, inputs=inputs, rng=1)[1], 2)
    return model, twin(inputs["push"]), y, inputs


def check_all(model, problem, y, nodes, tol, **options):
    filtered = ss.filter(model, y, **options)
    expected = oracle.filter(problem, y, nodes)
    assert_same(filtered, expected, tol)
    assert_allclose(filtered.nis, expected.nis, rtol=tol, atol=tol)
    assert ss.log_likelihood(model, y, **options) == filtered.log_likelihood
    assert_same(ss.smooth(model, y, **options), oracle.smooth(problem, y, nodes), tol)
    iterated = ss.iterated_smooth(model, y, iterations=3, tol=0, **options)
    expected = oracle.smooth(problem, y, nodes, passes=3)
    assert_same(iterated, expected, tol)
    assert_allclose(iterated.initial.mean, expected.initial[0], atol=tol)
    assert_allclose(iterated.initial.cov, expected.initial[1], atol=tol)
    for result in (filtered, iterated):
        assert result.mean.dtype == result.chol.dtype == options["dtype"]
        assert not np.triu(result.chol, 1).any()
        assert (np.diagonal(result.chol, axis1=1, axis2=2) > 0).all()


@pytest.mark.parametrize(("n", "m"), [*SIZES, (70, 75)])
def test_nonlinear_models_of_every_size(n, m, backend, dtype, tol):
    model, problem, y, inputs = series(n, m, vectorized=n % 2 == 0)
    nodes = oracle.spherical_radial(n)
    check_all(model, problem, y, nodes, tol, inputs=inputs, backend=backend, dtype=dtype)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("name", RULES)
def test_every_rule(name, vectorized, backend, dtype, tol):
    rule, nodes = RULES[name]
    model, problem, y, inputs = series(
        3, 2, varying_noise=name != "negative centre", vectorized=vectorized
    )
    check_all(model, problem, y, nodes, tol, inputs=inputs, rule=rule, backend=backend, dtype=dtype)


@pytest.mark.parametrize("vectorized", [False, True])
def test_prior_at_the_first_row(vectorized, backend, dtype, tol):
    model, problem, y, inputs = series(3, 2, predict_first=False, vectorized=vectorized)
    inputs["push"][0] = np.nan  # that row's transition is skipped
    nodes = oracle.spherical_radial(3)
    check_all(model, problem, y, nodes, tol, inputs=inputs, backend=backend, dtype=dtype)


def test_iterated_updates(backend, dtype, tol):
    model, problem, y, inputs = series(3, 4, varying_noise=True)
    result = ss.filter(model, y, inputs=inputs, update_iterations=4, backend=backend, dtype=dtype)
    assert_same(result, oracle.filter(problem, y, oracle.spherical_radial(3), 4), tol)


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_linear_models_give_the_exact_posterior(n, m, backend, dtype, tol):
    model, matrices = random_linear(n + m, n, m)
    y = with_gaps(ss.simulate(model, 6, rng=0)[1], 1)
    mean, joint, total = oracle.joint_posterior(*matrices, y)
    result = ss.smooth(model, y, backend=backend, dtype=dtype)
    assert_allclose(result.mean, mean, atol=tol)
    assert_allclose(result.cov, np.einsum("kikj->kij", joint.reshape(6, n, 6, n)), atol=tol)
    assert result.log_likelihood == pytest.approx(total, rel=tol)


def test_one_pass_is_the_smoother_and_init_continues_it(backend):
    model, _, y, inputs = series(3, 2)
    options = {"inputs": inputs, "backend": backend}
    once = ss.iterated_smooth(model, y, iterations=1, tol=0, **options)
    assert_same(once, ss.smooth(model, y, **options), 0)
    continued = ss.iterated_smooth(model, y, iterations=2, tol=0, init=once, **options)
    assert_same(continued, ss.iterated_smooth(model, y, iterations=3, tol=0, **options), 0)


def test_tol_stops_at_the_first_small_change():
    model, _, y, inputs = series(3, 2)
    result = ss.iterated_smooth(model, y, inputs=inputs, tol=1e-5)
    assert result.converged

    def change(passes):
        before, after = (
            ss.iterated_smooth(model, y, inputs=inputs, iterations=k, tol=0)
            for k in (passes - 1, passes)
        )
        rows = np.abs(after.mean - before.mean) / after.std
        first = np.abs(after.initial.mean - before.initial.mean) / after.initial.std
        return max(rows.max(), first.max())

    assert change(result.iterations) <= 1e-5 < change(result.iterations - 1)


def test_stopping_short_warns():
    model, _, y, inputs = series(3, 2)
    with pytest.warns(ss.ConvergenceWarning, match="2 passes") as caught:
        result = ss.iterated_smooth(model, y, inputs=inputs, iterations=2, tol=1e-9)
    assert (result.converged, result.iterations, caught[0].filename) == (False, 2, __file__)


def test_a_model_that_is_reused_follows_each_calls_arguments():
    def build():
        return ss.Model(ss.Gaussian([0], std=1), *[ss.Conditional([[1]], std=1)] * 2)

    model, y, gate = build(), np.array([0.0, 1, 4, 2, 1]), np.array(0.5)
    calls = [(y[:0], {}), (y, {}), (y[:3], {}), (np.stack([y, -y])[..., None], {})]
    calls += [(y, {"dtype": "float32"}), (y, {"gate": gate}), (y, {"gate": gate}), (y, {})]
    for given, options in calls:
        found, expected = (ss.smooth(each, given, **options) for each in (model, build()))
        assert found.mean.dtype == expected.mean.dtype
        np.testing.assert_array_equal(found.mean, expected.mean)
        gate[()] = 0.9999 if "gate" in options else 0.5
    with pytest.raises(ss.InputError, match="update_iterations must be an integer"):
        ss.smooth(model, y, update_iterations=1.0)
    assert repr(model) == repr(build())


@pytest.mark.parametrize("rule", [ss.rules.GaussHermite(5), None], ids=str)
def test_the_likelihood_of_an_iterated_update_is_a_density(rule, dtype, backend):
    sensor = ss.Conditional(ss.trace(np.exp), std=0.5)
    model = ss.Model(ss.Gaussian(0, std=1), ss.Conditional(1, std=0), sensor)
    y, options = np.arange(-9, 14, 0.05), {"rule": rule, "dtype": dtype, "backend": backend}
    logs = ss.log_likelihood(model, y[:, None, None], update_iterations=5, **options)
    assert 0.05 * np.exp(logs).sum() == pytest.approx(1, abs=1e-5)
    update = ss.Filter(model, update_iterations=5, **options).update(y[250])
    assert update.log_likelihood == pytest.approx(logs[250], rel=1e-5)


@pytest.mark.parametrize("tracks", [2, 3, 5, 9, 20])
@pytest.mark.parametrize("form", ["std", "cov", "chol", "on", "stack"])
def test_tracks_keep_their_own_constant_noises_in_later_passes(form, tracks, dtype, backend, tol):
    bend = ss.trace(lambda x: 0.8 * x + 0.3 * np.sin(x))
    noise = {"std": "q", "on": [0]} if form == "on" else {form.replace("stack", "std"): "q"}
    term = ss.Conditional(bend, **noise)
    sensor = ss.models.stack(term, term) if form == "stack" else term
    model, rng = ss.Model(ss.Gaussian(1, std=1), term, sensor), np.random.default_rng(tracks)
    y, q = rng.normal(1, 1, (tracks, 20, 1 + (form == "stack"))), rng.uniform(0.3, 2, tracks)
    q = q.reshape(-1, 1, 1, 1) if form == "chol" else q[:, None]
    options = {"iterations": 3, "tol": 0, "dtype": dtype, "backend": backend}
    together = ss.iterated_smooth(model, y, inputs={"q": ss.PerTrack(q)}, **options)
    for k in range(tracks):
        alone = ss.iterated_smooth(model, y[k], inputs={"q": ss.Constant(q[k, 0])}, **options)
        np.testing.assert_allclose(together.mean[k], alone.mean, tol, tol)
        np.testing.assert_allclose(together.chol[k], alone.chol, tol, tol)
