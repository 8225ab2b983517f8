"""Models that several test files use."""

import numpy as np
import oracle

import sqrtslr as ss


def paper_model(dtype=np.float64):
    """The coordinated turn and radar of the paper's experiment."""
    mean = np.array([1000, 1000, 300, 0, -0.0523], dtype)
    return ss.Model(
        ss.Gaussian(mean, cov=[10, 10, 3.162, 3.162, 0.316]),
        ss.models.coordinated_turn(accel_std=0.03, turn_std=0.013, dt=1.0),
        ss.models.range_bearing(range_std=10, bearing_std=0.0031),
    )


def random_cov(rng, size, scale=1.0):
    root = rng.standard_normal((size, size + 2)) / np.sqrt(size + 2)
    return scale * (root @ root.T + 0.2 * np.eye(size))


def random_nonlinear(seed, n, m, *, varying_noise=False, vectorized=False, predict_first=True):
    """A model with an input `push`, and a function from that input to the oracle's twin."""
    rng = np.random.default_rng(seed)
    F, G = rng.standard_normal((2, n, n)) / np.sqrt(n)
    H = rng.standard_normal((m, n)) / np.sqrt(n)
    mean, cov = rng.standard_normal(n), random_cov(rng, n, 0.5)
    Q, R = random_cov(rng, n, 0.1), random_cov(rng, m, 0.2)

    def f(x, push):
        return 0.6 * x @ F.T + 0.3 * np.sin(x @ G.T) + np.asarray(push)[..., None]

    def h(x):
        return x @ H.T + 0.3 * np.cos(x @ H.T)

    def varying(base):
        return lambda x: base * (1 + 0.5 * np.sin(x[..., :1, None]) ** 2)

    q, r = (varying(Q), varying(R)) if varying_noise else (Q, R)
    model = ss.Model(
        ss.Gaussian(mean, cov=cov),
        ss.Conditional(f, cov=q, vectorized=vectorized),
        ss.Conditional(h, cov=r, vectorized=vectorized),
        predict_first=predict_first,
    )

    def twin(push):
        noises = [(lambda x, row, g=g: g(x)) if varying_noise else g for g in (q, r)]
        return oracle.Problem(
            mean,
            cov,
            lambda x, row: f(x, push[row]),
            noises[0],
            lambda x, row: h(x),
            noises[1],
            predict_first,
        )

    return model, twin


def random_linear(seed, n, m):
    """A stable linear model, and its (mean, cov, F, Q, H, R)."""
    rng = np.random.default_rng(seed)
    F = 0.95 * np.linalg.qr(rng.standard_normal((n, n)))[0]
    H = rng.standard_normal((m, n)) / np.sqrt(n)
    mean, cov = rng.standard_normal(n), random_cov(rng, n)
    Q, R = random_cov(rng, n, 0.1), random_cov(rng, m, 0.3)
    model = ss.Model(ss.Gaussian(mean, cov=cov), ss.Conditional(F, cov=Q), ss.Conditional(H, cov=R))
    return model, (mean, cov, F, Q, H, R)


def with_gaps(y, seed, share=0.2):
    """Blank some components, and the whole of row 2."""
    y = np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)
    y[..., 2, :] = np.nan
    return y


def assert_same(result, expected, tol):
    """Compare means, covariances and log-likelihoods, all of which are of order 1 or more."""
    np.testing.assert_allclose(result.mean, expected.mean, rtol=tol, atol=tol)
    np.testing.assert_allclose(result.cov, expected.cov, rtol=tol, atol=tol)
    np.testing.assert_allclose(result.log_likelihood, expected.log_likelihood, rtol=tol, atol=tol)
