"""Parameters with names, a log-prior, and the likelihood as a function of them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss

Y = np.random.default_rng(1).normal([3, -1], 0.5, (40, 2))
START = {"centre": np.zeros(2), "variance": 1.0}
POSITIVE = {"variance": (0, None)}


def draws(p):
    prior = ss.Gaussian(p["centre"], std=0)
    return ss.Model(prior, ss.Conditional(1, std=0), ss.Conditional(1, cov=p["variance"]))


def in_order(p):
    return draws({"centre": p[:2], "variance": p[2]})


def test_a_dict_gives_dicts_and_a_frame():
    found = ss.fit(draws, START, Y, bounds=POSITIVE)
    variance = Y.var(axis=0).mean()
    assert_allclose(found.params["centre"], Y.mean(axis=0), atol=1e-4)
    assert_allclose(found.params["variance"], variance, 1e-3)
    assert_allclose(found.std["centre"], np.sqrt(variance / 40), 1e-3)
    assert np.ndim(found.params["variance"]) == 0 and not found.at_bound["variance"]
    frame = pickle.loads(pickle.dumps(found)).to_frame()
    assert list(frame.index) == ["centre[0]", "centre[1]", "variance"]
    assert_allclose(frame.loc["variance"][:2].astype(float), variance * np.sqrt([1, 1 / 40]), 2e-3)
    assert "centre[1] = " in repr(found)


def test_an_arrays_entries_have_their_own_bounds():
    found = ss.fit(draws, START, Y, bounds=POSITIVE | {"centre": (None, [2, 5])})
    assert found.at_bound["centre"].tolist() == [True, False]
    assert "centre[0]" in found.message
    assert found.to_frame()["std"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize("square", [np.square, lambda x: np.vectorize(float)(x.astype(str)) ** 2])
def test_a_gaussian_prior_gives_the_conjugate_posterior(square):
    def log_prior(p):
        return -square(p["centre"] - 1).sum() / (2 * 0.1**2)

    found = ss.fit(draws, START, Y, bounds={"variance": (1, 1)}, log_prior=log_prior)
    assert_allclose(found.params["centre"], (Y.sum(axis=0) + 100) / 140, atol=1e-4)
    assert_allclose(found.to_frame()["std"][:2], 140**-0.5, 1e-3)
    assert found.log_likelihood == ss.log_likelihood(found.model, Y)
    value, gradient = ss.Likelihood(draws, Y, log_prior=log_prior).value_and_grad(START)
    assert_allclose(value, ss.log_likelihood(draws(START), Y) - 100)
    assert_allclose(gradient["centre"], Y.sum(axis=0) + 100, 1e-7)


def test_no_model_is_built_where_the_prior_rules_it_out():
    likelihood = ss.Likelihood(in_order, Y, log_prior=lambda p: 0 if p[2] > 0 else -np.inf)
    assert likelihood([0, 0, -1]) == -np.inf
    value, gradient = likelihood.value_and_grad([0, 0, -1])
    assert value == -np.inf and not gradient.any()


def test_many_points_and_a_copy():
    points = np.random.default_rng(0).uniform(0.5, 2, (7, 3))
    likelihood = pickle.loads(pickle.dumps(ss.Likelihood(in_order, Y, rule=ss.rules.Taylor())))
    assert_allclose(likelihood(points), [ss.log_likelihood(in_order(p), Y) for p in points], 1e-12)
    assert isinstance(likelihood(points[0]), float)
    points[4, 2] = -1
    with pytest.raises(ss.InputError, match="must not be negative") as caught:
        likelihood(points)
    assert "params[4]" in caught.value.__notes__[-1]


def test_a_global_that_changes_between_calls_is_seen():
    scale = [1.0]
    likelihood = ss.Likelihood(lambda p: in_order(scale[0] * p), Y)
    first = [likelihood.value_and_grad([2, 2, 2]) for _ in range(3)][-1]
    scale[0] = 2.0
    value, gradient = likelihood.value_and_grad([1, 1, 1])
    assert_allclose([value, *gradient], [first[0], *2 * first[1]], 1e-12)


@pytest.mark.parametrize("name", ["cov", "std"])
def test_a_fit_leaves_a_variance_of_zero(name):
    def build(p):
        moves = ss.Conditional(1, **{name: p[0]})
        return ss.Model(ss.Gaussian(2, std=3), moves, ss.Conditional(1, **{name: p[1]}))

    y = ss.simulate(build([0.5, 1]), 100, rng=0)[1]
    found, inside = (ss.fit(build, [first, 1], y, bounds=(0, None)) for first in (0, 0.5))
    assert_allclose((found.params - inside.params) / inside.std, 0, atol=3e-3)


def test_a_linear_model_is_the_same_by_either_method():
    one, other = (
        ss.fit(draws, START, Y, bounds=POSITIVE, method=m) for m in ("filter", "smoother")
    )
    assert_array_equal(one.to_frame(), other.to_frame())
    assert one.evaluations == other.evaluations


def grows(p):
    size = 2 + (p["variance"] < 0.9)
    prior = ss.Gaussian(np.resize(p["centre"], size), std=0)
    return ss.Model(
        prior, ss.Conditional(1, std=0), ss.Conditional(np.eye(2, size), cov=p["variance"])
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": {"varience": (0, None)}}, "'varience'.*did you mean 'variance'"),
        ({"bounds": {"centre": (0, [1, 2, 3])}}, "bounds of 'centre'"),
        ({"bounds": {"variance": 0}}, "bounds of 'variance'"),
        ({"bounds": {"variance": (2, None)}}, "start of variance is 1, outside"),
        ({"start": [0, 0, 1], "bounds": POSITIVE}, "start must be a dict"),
        ({"start": START | {"variance": np.nan}}, r"start\['variance'\]"),
        ({"start": {}}, "at least one number"),
        ({"build": grows}, "shape must not change with parameter variance"),
        ({"log_prior": lambda p: p["centre"]}, "log_prior must return one number"),
        ({"log_prior": lambda p: np.nan}, "log_prior gave nan"),
        ({"log_prior": lambda p: -np.inf}, "minus infinity at the start"),
        ({"log_prior": 1.0}, "log_prior must be a function"),
        ({"method": "smooth"}, "method must be"),
        (
            {
                "build": lambda p: ss.Switching([draws(p)] * 2, np.eye(2), [1, 0]),
                "method": "smoother",
            },
            "(?=.*Switching)(?=.*smoother)",
        ),
    ],
)
def test_bad_parameters_are_named(change, words):
    with pytest.raises(ss.InputError, match=words):
        ss.fit(**{"build": draws, "start": START, "y": Y, **change})
