"""The operations of `sqrtslr.quaternion`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base.checks import Array
from ._base.errors import InputError
from ._tracing.symbols import adopted, as_array, holds_symbols

_TINY = 1e-8  # a square below which two terms of a series have all the digits


def multiply(p: ArrayLike, q: ArrayLike) -> Array:
    """Compose two rotations: `q` acts first, or in the frame that `p` has turned to.

    Parameters
    ----------
    p, q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    (a, b, c, d), (x, y, z, w) = _parts(p, 4, "p"), _parts(q, 4, "q")
    return _joined(
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def conjugate(q: ArrayLike) -> Array:
    """Reverse a rotation.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    x, y, z, w = _parts(q, 4, "q")
    return _joined(-x, -y, -z, w)


def exp(vector: ArrayLike) -> Array:
    """Make the rotation about a vector, by its length in radians.

    Parameters
    ----------
    vector : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 4)
        Of length 1.
    """
    x, y, z = _parts(vector, 3, "vector")
    square = x * x + y * y + z * z
    tiny = square < _TINY
    angle = np.sqrt(np.where(tiny, np.ones_like(square), square))
    scale = np.where(tiny, 0.5 - square / 48, np.sin(0.5 * angle) / angle)
    w = np.where(tiny, 1 - square / 8, np.cos(0.5 * angle))
    return _like(_joined(scale * x, scale * y, scale * z, w), x)


def log(q: ArrayLike) -> Array:
    """Find a rotation's vector, the reverse of `exp`.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 3)
        Of length π at most.
    """
    x, y, z, w = _parts(q, 4, "q")
    square, one = x * x + y * y + z * z, np.ones_like(w)
    tiny = square < _TINY * w * w
    _require_length(square + w * w)
    length, near = np.sqrt(np.where(tiny, one, square)), np.where(tiny, w, one)
    wide = np.arctan2(length, np.where(w < 0, -w, w)) / np.where(w < 0, -length, length)
    scale = 2 * np.where(tiny, (1 - square / (3 * near * near)) / near, wide)
    return _like(_joined(scale * x, scale * y, scale * z), x)


def rotate(q: ArrayLike, vector: ArrayLike) -> Array:
    """Turn a vector. If `q` is a body's attitude, this takes it from the body to the world.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    vector : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 3)
    """
    (x, y, z, w), (a, b, c) = _parts(q, 4, "q"), _parts(vector, 3, "vector")
    square = x * x + y * y + z * z + w * w
    _require_length(square)
    scale = 2 / square
    d, e, f = y * c - z * b, z * a - x * c, x * b - y * a
    turned = _joined(
        a + scale * (w * d + y * f - z * e),
        b + scale * (w * e + z * d - x * f),
        c + scale * (w * f + x * e - y * d),
    )
    return _like(turned, d)


def _parts(value: Any, size: int, name: str) -> list[Any]:
    array = as_array(value) if holds_symbols(value) else np.asarray(value)
    if array.shape[-1:] != (size,):
        raise InputError(f"{name} must have shape (..., {size}), got {array.shape}")
    if array.dtype.kind in "biu":
        array = array.astype(float)
    return list(np.moveaxis(array, -1, 0))


def _require_length(square: Any) -> None:
    """Under a trace, a zero one gives NaN, which the estimators report."""
    if not (holds_symbols(square) or np.all(square)):
        raise InputError("q is a zero quaternion, which is no rotation; none is (0, 0, 0, 1)")


def _joined(*parts: Any) -> Array:
    return adopted(np.stack(parts, axis=-1))  # type: ignore[no-any-return]


def _like(result: Array, part: Any) -> Array:
    """NumPy 1 widens a lone float32 when it meets a Python number."""
    return (
        result.astype(np.float32)
        if isinstance(part, np.float32) and result.dtype == float
        else result
    )
