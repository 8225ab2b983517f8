"""The likelihood under JAX's transformations, and under NumPyro's sampler."""

import json
from pathlib import Path

import numpy as np
import pytest
from drivers import run_python
from numpy.testing import assert_allclose
from scipy.special import softmax
from statsmodels.datasets import nile

EXAMPLE = Path(__file__).parents[2] / "examples" / "posterior_by_nuts.py"
# JAX's threads would stay in this process, and warn at every later fork.
TRANSFORMS = """
import warnings
import jax, numpy as np, pytest, sqrtslr as ss
from numpy.testing import assert_allclose

def build(p):
    p = (p["a"], *p["stds"]) if isinstance(p, dict) else p
    moves = ss.Conditional(p[0], std=p[1])
    return ss.Model(ss.Gaussian(2, std=1), moves, ss.Conditional(1, std=p[2]))

likelihood = ss.Likelihood(build, 2 + np.sin(np.arange(30)))
function, points = likelihood.to_jax(), np.array([[0.9, 0.3, 0.7], [0.5, 1.2, 0.4]])
values, slopes = map(np.array, zip(*map(likelihood.value_and_grad, points)))
for double, tol in (False, 1e-5), (True, 1e-12):
    jax.config.update("jax_enable_x64", double)
    assert_allclose(jax.jit(jax.vmap(function))(points), values, tol)
    assert_allclose(jax.jit(jax.vmap(jax.grad(function)))(points), slopes, tol, tol)
    assert_allclose(jax.jacfwd(function)(points[0]), slopes[0], tol)
    chained = jax.grad(lambda u: function(jax.numpy.exp(u)))(np.log(points[1]))
    assert_allclose(chained, slopes[1] * points[1], 10 * tol)
named = jax.grad(function)({"stds": points[0, 1:], "a": points[0, 0]})
assert_allclose([named["a"], *named["stds"]], slopes[0], tol)
with pytest.warns(RuntimeWarning, match="must not be negative"):
    assert function(-points[0]) == -np.inf
with pytest.raises(ss.InputError, match="vmap"):
    function(points)
print("passed")
"""


def test_jit_grad_and_vmap():
    assert run_python("-c", TRANSFORMS).strip() == "passed"


def test_the_examples_posterior_is_that_of_a_grid():
    script = (
        f"import json, runpy; draws = runpy.run_path({str(EXAMPLE)!r})['draws']; "
        f"print(json.dumps([draws[name].tolist() for name in ('wander', 'noise')]))"
    )
    draws = np.array(json.loads(run_python("-c", script).splitlines()[-1]))
    stds = np.array(np.meshgrid(np.arange(0.5, 160), np.arange(50, 200))).reshape(2, -1)
    mean, variance, logs = 1000, 500**2, -(stds**2).sum(axis=0) / (2 * 200**2)
    for flow in nile.load_pandas().data["volume"]:
        variance = variance + stds[0] ** 2
        total = variance + stds[1] ** 2
        logs -= (np.log(total) + (flow - mean) ** 2 / total) / 2
        mean, variance = mean + variance / total * (flow - mean), variance * stds[1] ** 2 / total
    centre, cov = stds @ softmax(logs), np.cov(stds, aweights=softmax(logs), bias=True)
    spread = np.sqrt(np.diagonal(cov))
    # The draws are worth about 300 independent ones, so these are three standard errors.
    assert_allclose((draws.mean(axis=1) - centre) / spread, 0, atol=0.18)
    assert_allclose(draws.std(axis=1), spread, rtol=0.13)
    assert np.corrcoef(draws)[0, 1] == pytest.approx(cov[0, 1] / spread.prod(), abs=0.12)
