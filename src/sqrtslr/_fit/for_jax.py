"""The likelihood as a function that JAX can compile, batch and differentiate."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, warn
from .._base.extras import require
from .parameters import Layout, Params, packed


def jax_function(
    value: Callable[[Params], float], value_and_grad: Callable[[Params], tuple[float, Params]]
) -> Callable[[Any], Any]:
    """JAX calls back to these, a point at a time."""
    jax = require("jax", "jax", "Likelihood.to_jax")
    failures: list[Exception] = []

    def on_host(layout: Layout, with_gradient: bool, x: Any) -> Array:
        found = np.zeros(1 + with_gradient * len(x), x.dtype)
        try:
            params = layout.unpack(np.asarray(x, np.float64))
            if with_gradient:
                found[0], gradient = value_and_grad(params)
                found[1:] = packed(gradient, "the gradient")[1]
            else:
                found[0] = value(params)
        except Exception as error:  # A sampler must be able to step back from there.
            found[0] = -np.inf
            if not failures:
                failures.append(error)
                warn(
                    f"the log-likelihood is minus infinity wherever the model fails, first with "
                    f"{type(error).__name__}: {error}",
                    RuntimeWarning,
                )
        return found

    def call(layout: Layout, with_gradient: bool, x: Any) -> Any:
        result = jax.ShapeDtypeStruct((1 + with_gradient * layout.size,), x.dtype)
        host = functools.partial(on_host, layout, with_gradient)
        return jax.pure_callback(host, result, x, vmap_method="sequential")

    def tangent(layout: Layout, primals: Any, tangents: Any) -> Any:
        found = call(layout, True, primals[0])
        return found[0], found[1:] @ tangents[0]

    flat = jax.custom_jvp(lambda layout, x: call(layout, False, x)[0], nondiff_argnums=(0,))
    flat.defjvp(tangent)

    def log_likelihood(params: Any) -> Any:
        if isinstance(params, Mapping):
            shapes = tuple((name, jax.numpy.shape(each)) for name, each in params.items())
            parts = [jax.numpy.ravel(jax.numpy.asarray(each)) for each in params.values()]
            x = jax.numpy.concatenate(parts)
        else:
            shapes, x = None, jax.numpy.atleast_1d(jax.numpy.asarray(params))
        if x.ndim != 1:
            raise InputError(f"params must have shape (p,), got {x.shape}; use jax.vmap for many")
        return flat(Layout(len(x), shapes), x.astype(jax.numpy.result_type(x, 1.0)))

    return log_likelihood
