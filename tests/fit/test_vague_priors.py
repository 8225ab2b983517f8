"""A vague prior must not draw a fit, unless the user is told."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

import sqrtslr as ss

Y = lfilter([1], [1, -0.25], np.random.default_rng(3).standard_normal(60))
LEAST_SQUARES = Y[1:] @ Y[:-1] / (Y[:-1] @ Y[:-1])


@ss.trace
def scaled(x, a):
    return a * x


def decay(p, std=1e9, traced=False, **options):
    step = ss.Conditional(partial(scaled, a=p[0]) if traced else p[0], std=p[1])
    return ss.Model(ss.Gaussian(0, std=std), step, ss.Conditional(1, std=0), **options)


def fitted(build, start):
    return ss.fit(build, start, Y, bounds=[(None, None), (0.01, None)])


@pytest.mark.filterwarnings("ignore::sqrtslr.ConvergenceWarning")
@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("std", [1e4, 1e9])
@pytest.mark.parametrize("start", [[0.5, 1], [0.1, 2], [0.9, 0.5], [0, 1]])
def test_one_step_before_the_data_it_is_warned_of(start, std, traced):
    with pytest.warns(ss.InputWarning, match="predict_first=False"):
        fitted(partial(decay, std=std, traced=traced), start)


@pytest.mark.parametrize("start", [[0.5, 1], [0, 1]])
def test_at_the_first_row_it_is_least_squares(start):
    result = fitted(partial(decay, predict_first=False), start)
    assert result.params[0] == pytest.approx(LEAST_SQUARES, abs=1e-3)


def test_a_prior_of_the_right_width_is_no_trouble():
    assert fitted(partial(decay, std=1), [0.5, 1]).params[0] == pytest.approx(
        LEAST_SQUARES, abs=0.03
    )


def test_nor_is_a_vague_one_whose_cost_is_constant():
    def level(p):
        step, sensor = (ss.Conditional(1, std=std) for std in p)
        return ss.Model(ss.Gaussian(0, std=1e9), step, sensor)

    assert ss.fit(level, [1, 1], np.cumsum(Y) + Y[::-1], bounds=(0, None)).converged
