"""One problem, put to the package in every way: each form of model, rule, estimator and layout."""

import functools
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import pytest

import sqrtslr as ss

TRACKS, OURS = 19, 17  # enough tracks for SIMD lanes of any width, and the one that is checked

# Off the axes or away from zero such a problem is lost, so it warns: see test_precision.py.
right_by_symmetry = pytest.mark.filterwarnings("ignore::sqrtslr.PrecisionWarning")


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True)
class Case:
    """A problem whose answer no rule should change. The defaults are a random walk.

    `f` and `h` are matrices, or functions that take states with any leading axes. `P`, `Q` and
    `R` are covariances, or keywords such as {"std": 2}.
    """

    y: object
    mean: object = (0,)
    P: object = 1
    f: object = None
    Q: object = 1
    h: object = None
    R: object = 1
    inputs: dict = field(default_factory=dict)
    predict_first: bool = False
    state_angles: tuple = ()
    measured_angles: tuple = ()

    @property
    def rows(self):
        return np.array(self.y, float).reshape(len(self.y), -1)

    def model(self, form="matrices"):
        """Build it from "matrices", "functions", "vectorized" functions, or with "jacobians"."""
        n = len(self.mean)
        return ss.Model(
            ss.Gaussian(np.array(self.mean, float), **keywords(self.P)),
            conditional(np.eye(n) if self.f is None else self.f, self.Q, self.state_angles, form),
            conditional(
                np.eye(n) if self.h is None else self.h, self.R, self.measured_angles, form
            ),
            predict_first=self.predict_first,
        )

    def but(self, **changes):
        return replace(self, **changes)


def log_density(x, variance):
    return -0.5 * (x * x / variance + np.log(2 * np.pi * variance))


def has_slope(way):
    """Whether the slope is given, and not found from rounded values of a function."""
    return way.form in ("matrices", "jacobians")


def sums_in_pairs(way):
    """Whether opposite points cancel exactly. Other rules leave eps times the spread in a mean."""
    return way.rule not in ("hermite", "simplex")


def keywords(noise):
    return noise if isinstance(noise, dict) else {"cov": noise}


def conditional(mean, noise, angles, form):
    options = {**keywords(noise), "angles": angles, "vectorized": form != "functions"}
    if callable(mean) or form == "matrices":
        return ss.Conditional(mean, **options)
    matrix = np.array(mean, float)

    def function(x):
        value = x @ matrix.T.astype(x.dtype)
        for i in angles:
            value[..., i] = wrap(value[..., i])
        return value

    jacobian = (lambda x: np.tile(matrix, (*x.shape[:-1], 1, 1))) if form == "jacobians" else None
    return ss.Conditional(function, jacobian=jacobian, **options)


@functools.cache
def rules(n):
    """One of each kind. The simplex rule has no symmetry."""
    corners = np.linalg.svd(np.ones((1, n + 1)))[2][1:].T * np.sqrt(n + 1)
    return {
        "spherical": ss.rules.SphericalRadial(),
        "hermite": ss.rules.GaussHermite(3),
        "unscented": ss.rules.Unscented(0.5, 2, 0),
        "simplex": ss.rules.Cubature(corners, np.full(n + 1, 1 / (n + 1))),
        "taylor": ss.rules.Taylor(),
    }


def online(model, y, inputs, smoothed=False, **options):
    tracker, states = ss.Filter(model, lag=len(y) * smoothed, **options), []
    for row, measured in enumerate(y):
        given = {name: values[row] for name, values in inputs.items()}
        if row or model.predict_first:
            tracker.predict(**given)
        tracker.update(measured, **given)
        states.append(tracker.state)
    mean, chol = np.array([s.mean for s in states]), np.array([s.chol for s in states])
    if smoothed:
        mean, chol = tracker.smooth().mean, tracker.smooth().chol
    return SimpleNamespace(mean=mean, chol=chol, log_likelihood=tracker.log_likelihood)


def likelihood_alone(model, y, **options):
    return SimpleNamespace(log_likelihood=ss.log_likelihood(model, y, **options))


def in_a_batch(estimator, model, y, inputs, **options):
    """Run y among tracks that have lost some of its measurements, so that the lanes differ."""
    lost = np.random.default_rng(0).random((TRACKS, *y.shape)) < 0.3
    lost[OURS] = False
    shared = {name: ss.Shared(values) for name, values in inputs.items()}
    result = estimator(model, np.where(lost, np.nan, y), inputs=shared, **options)
    names = [name for name in ("mean", "chol", "log_likelihood") if hasattr(result, name)]
    return SimpleNamespace(**{name: getattr(result, name)[OURS] for name in names})


SERIES = {
    "filter": ("filtered", ss.filter),
    "iterated updates": ("filtered", functools.partial(ss.filter, update_iterations=3)),
    "log_likelihood": (None, likelihood_alone),
    "smooth": ("smoothed", ss.smooth),
    "iterated_smooth": ("smoothed", functools.partial(ss.iterated_smooth, iterations=3, tol=0)),
}
ESTIMATORS = {
    **SERIES,
    **{f"{k} in a batch": (v[0], functools.partial(in_a_batch, v[1])) for k, v in SERIES.items()},
    "online": ("filtered", online),
    "online smooth": ("smoothed", functools.partial(online, smoothed=True)),
}
# These differ from another estimator only in what they keep, which no rule affects.
SPHERICAL_ONLY = {"log_likelihood", "log_likelihood in a batch", "online smooth"}


def every_way(case, dtype, backend, only=lambda way: True):
    """Yield each way, with its `form`, `rule`, `estimator`, the `kind` of estimate, and `run`."""
    known = rules(len(case.mean))
    forms = {"matrices": ["spherical"], "functions": ["spherical"], "jacobians": ["taylor"]}
    for form, names in (forms | {"vectorized": known}).items():
        model = case.model(form)
        for rule in names:
            options = {"rule": known[rule], "dtype": dtype, "backend": backend}
            for name, (kind, estimator) in ESTIMATORS.items():
                if rule != "spherical" and name in SPHERICAL_ONLY:
                    continue
                if form == "functions" and "batch" in name and name != "filter in a batch":
                    continue  # slow, and only a loop over single tracks
                run = functools.partial(estimator, model, case.rows, inputs=case.inputs, **options)
                way = SimpleNamespace(form=form, rule=rule, estimator=name, kind=kind, run=run)
                if only(way):
                    yield way


def named(way):
    return f"{way.estimator}, {way.form}, {way.rule}"


def results(case, dtype, backend, only=lambda way: True):
    """Yield each way and its result. An exception says which way raised it."""
    for way in every_way(case, dtype, backend, only):
        try:
            result = way.run()
        except Exception as error:
            error.add_note(named(way))
            raise
        yield way, result


def assert_close(found, expected, tol, way):
    expected = np.reshape(expected, np.shape(found))
    error = np.max(np.abs(found - expected) / (1 + np.abs(expected)))
    assert error <= tol, f"{named(way)}: off by {error:.2g}\n{found}\nis not\n{expected}"


def assert_every_way(case, dtype, backend, tol, expected, units=1, only=lambda way: True):
    """Compare with `expected`, whose "filtered" and "smoothed" are (means, covariances or None).

    The results are first divided by `units`, which should bring them to order 1.
    """
    units = np.broadcast_to(np.array(units, float), len(case.mean))
    compared = 0
    for way, result in results(case, dtype, backend, only):
        if "log_likelihood" in expected:
            assert_close(result.log_likelihood, expected["log_likelihood"], tol, way)
        if way.kind in expected:
            mean, cov = expected[way.kind]
            assert result.mean.dtype == result.chol.dtype == dtype
            assert not np.triu(result.chol, 1).any()
            assert (np.diagonal(result.chol, axis1=1, axis2=2) >= 0).all()
            found, chol = result.mean / units, result.chol / units[:, None]
            assert_close(found, mean, tol, way)
            if cov is not None:
                assert_close(chol @ chol.swapaxes(1, 2), cov, tol, way)
            compared += 1
    assert compared
