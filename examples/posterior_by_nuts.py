"""Draw the posterior of the Nile's two noise levels with NumPyro's NUTS.

Needs JAX, NumPyro and statsmodels, which has the data.
"""

import jax
import numpyro
from numpyro.distributions import HalfNormal
from numpyro.infer import MCMC, NUTS
from statsmodels.datasets import nile

import sqrtslr as ss

numpyro.enable_x64()
flow = nile.load_pandas().data["volume"].to_numpy()


def build(params):
    return ss.Model(
        ss.Gaussian(1000, std=500),
        ss.Conditional(1, std=params["wander"]),
        ss.Conditional(1, std=params["noise"]),
    )


log_likelihood = ss.Likelihood(build, flow).to_jax()


def posterior():
    params = {name: numpyro.sample(name, HalfNormal(200)) for name in ("wander", "noise")}
    numpyro.factor("flow", log_likelihood(params))


sampler = MCMC(NUTS(posterior), num_warmup=200, num_samples=1000, progress_bar=False)
sampler.run(jax.random.key(0))
sampler.print_summary()
draws = sampler.get_samples()
