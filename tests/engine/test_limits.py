"""Work that is too large is refused at once, and work that is long can be stopped."""

import _thread
import signal

import numba
import numpy as np
import pytest
from drivers import assert_equal_results
from numpy.testing import assert_allclose, assert_array_equal

import sqrtslr as ss

STEP = ss.Conditional(1, std=1)
WALK = ss.Model(ss.Gaussian(0, std=1), STEP, STEP)


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: ss.simulate(WALK, 1, size=2**62), r"2\*\*44"),
        (lambda: ss.simulate(WALK, 0, size=2**62), r"2\*\*44"),
        (lambda: ss.simulate(WALK, 2**43), "memory"),
        (lambda: ss.smooth(WALK, np.ones(2**12)).sample(2**31 - 1), "memory"),
        (lambda: ss.rules.Cubature(np.ones((2, 10**6)), [0.5, 0.5]), "4096"),
        (lambda: ss.filter(WALK, np.broadcast_to(1.0, (1, 10**7)), gate=0.99), "4096"),
        (lambda: ss.Filter(WALK, gate=0.99).update(np.ones(10**7)), "4096"),
        (
            lambda: ss.Filter(ss.Model(ss.Gaussian(np.ones(99), std=1), STEP, STEP), lag=2**31 - 1),
            r"lag=.*memory",
        ),
    ],
)
def test_a_refusal_names_the_limit(call, limit):
    with pytest.raises(ss.LimitError, match=limit):
        call()


@pytest.mark.parametrize("allowed", [0, 2])
def test_fewer_threads_than_were_asked_for(allowed, monkeypatch):
    start, started = _thread.start_new_thread, []

    def grudging(*arguments):
        if len(started) == allowed:
            raise RuntimeError("can't start new thread")
        started.append(start(*arguments))

    y = np.random.default_rng(0).standard_normal((200, 5, 1))
    monkeypatch.setattr(_thread, "start_new_thread", grudging)
    assert_equal_results(ss.filter(WALK, y, workers=10**6), ss.filter(WALK, y), 1e-14)
    assert len(started) == allowed


class Alarm(BaseException):
    pass


def stops(call):
    """Have a signal come again and again, and raise at the fifth that is heard.

    Signals that come while none can be heard count as one. So work that listens only between
    its few steps ends first, however fast or slow the machine is.
    """
    heard = []

    def handler(*_):
        heard.append(1)
        if len(heard) == 5:
            raise Alarm

    before = signal.signal(signal.SIGVTALRM, handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01, 0.01)
    try:
        with pytest.raises(Alarm):
            call()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


needs_timers = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")


def long_step(kind):
    if kind == "large":
        n = 1800
        model = ss.Model(ss.Gaussian(np.ones(n), std=1), STEP, STEP, predict_first=False)
        return model, np.ones(n), {}
    sensor = ss.Conditional(numba.njit(lambda x: x.sum() + x[0] ** 2), std=1)
    model = ss.Model(ss.Gaussian(np.ones(5), std=1), STEP, sensor, predict_first=False)
    ss.filter(model, [1])  # which compiles it
    return model, np.ones(1), {"rule": ss.rules.GaussHermite(16), "update_iterations": 100}


@needs_timers
@pytest.mark.parametrize("kind", ["large", "iterated"])
def test_one_long_step_can_be_stopped(kind, backend):
    model, y, options = long_step(kind)
    options["backend"] = backend
    ss.log_likelihood(model, [np.nan * y], **options)  # which binds it
    stops(lambda: ss.log_likelihood(model, [y], **options))

    online = ss.Filter(model, **options)
    online.update(np.nan * y)
    stops(lambda: online.update(y))
    assert_array_equal(online.state.chol, model.prior.chol)
    assert online.update(2, ss.Conditional(np.eye(1, len(model.prior.mean)), std=1)).nis == (
        pytest.approx(0.5)
    )


@needs_timers
@pytest.mark.parametrize("diffusion", [None, 0.1])
def test_one_long_step_of_an_equation_can_be_stopped(diffusion):
    """Left alone, it would run for many seconds and then pass the limit on substeps."""
    ring = ss.trace(lambda x: np.sin(np.roll(x, 1)) - np.sin(np.roll(x, -1)))
    moves = ss.models.sde(ring, diffusion, stiff=True)
    model = ss.Model(ss.Gaussian(np.sin(np.arange(20)), std=0.1), moves, STEP)
    ss.log_likelihood(model, np.ones((1, 20)), inputs={"dt": 0.0})  # which binds it
    stops(lambda: ss.log_likelihood(model, np.ones((1, 20)), inputs={"dt": 1e6}))
    online = ss.Filter(model)
    online.predict(dt=0.0)
    stops(lambda: online.predict(dt=1e6))
    assert_allclose(online.state.mean, model.prior.mean, 1e-14, 1e-15)


def test_a_qr_in_panels_is_the_same_qr():
    n, rng = 640, np.random.default_rng(0)
    prior = ss.Gaussian(np.ones(n), chol=np.tril(rng.normal(0, 0.02, (n, n)), -1) + np.eye(n))
    sensor = ss.Conditional(rng.normal(0, 0.04, (n, n)), std=1)
    native, lapack = (ss.invert(sensor, prior, backend=name)[1] for name in ("native", "lapack"))
    assert np.abs(native.chol - lapack.chol).max() < 1e-12
    assert np.abs(native.slope - lapack.slope).max() < 1e-12
