"""Sensors that count."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import FLOAT64, finite_array
from .._base.errors import InputError
from .._conditional import Conditional, NoiseBlock, Term
from .._sources.matrices import Fixed, Named


def poisson(log_rate: Term, *, vectorized: bool = False, on: Any = None) -> Conditional:
    """Count events. Given the state, the counts are independent and Poisson.

    Parameters
    ----------
    log_rate : array_like, str or callable
        The logarithms of the d expected counts, given as a `Conditional`'s mean is.
    vectorized, on
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of d components, to be used as an observation or in a `stack`.
    """
    return _counter(poisson, log_rate, Fixed(np.array(1.0)), vectorized=vectorized, on=on)


def binomial(
    logit: Term, trials: ArrayLike | str, *, vectorized: bool = False, on: Any = None
) -> Conditional:
    """Count successes. Given the state, the counts are independent and binomial.

    Parameters
    ----------
    logit : array_like, str or callable
        The d log-odds of a success, given as a `Conditional`'s mean is.
    trials : int, array_like of shape (d,), or str
        How many there are for all components or for each, or the input that says so.
    vectorized, on
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of d components, to be used as an observation or in a `stack`.
    """
    options = {"vectorized": vectorized, "on": on}
    if isinstance(trials, str):
        return _counter(binomial, logit, Named(trials), trials=trials, **options)
    given = finite_array(trials, "trials").astype(FLOAT64)
    if given.ndim > 1 or not given.size:
        raise InputError(
            f"trials must be one number or one for each component, got shape {given.shape}; if it "
            f"changes from row to row, name an input"
        )
    if (wrong := (given < 0) | (given != np.floor(given))).any():
        raise InputError(f"trials must be a whole number from 0 up, got {given[wrong][0]:g}")
    return _counter(binomial, logit, Fixed(given), trials=given.astype(int).tolist(), **options)


def _counter(factory: Any, predictor: Term, source: Fixed | Named, **keywords: Any) -> Conditional:
    plain = Conditional(predictor, std=1, vectorized=keywords["vectorized"], on=keywords["on"])
    (part,), (_, args, _) = plain._parts, plain._recipe
    part = replace(part, noises=(NoiseBlock("trials", source),), counts=factory.__name__)
    return Conditional._of([part], factory, *args, **keywords)
