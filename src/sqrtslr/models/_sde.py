"""Any differential equation, with noise or without."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from .._base import checks as check
from .._base.errors import InputError, InputWarning, warn
from .._conditional import Conditional, NoiseBlock, Part, Term, checked_term, function_source
from .._sources.flow import Flow, Settings
from .._sources.foreign import CFunction
from .._sources.matrices import Fixed, Named
from .._sources.source import Source
from ._arguments import On, as_given, time_step, transition_of


def sde(
    drift: Callable[..., Any] | CFunction,
    diffusion: Term | None = None,
    dt: float | str = "dt",
    time: str | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    stiff: bool | Literal["auto"] = "auto",
    *,
    angles: Sequence[int] = (),
    vectorized: bool = False,
    on: On = None,
) -> Conditional:
    """Follow Itô's equation dx = drift(x, ...) dt + B dw over each step.

    The mean is the flow of the drift, and the noise that of the equation linearised along it.

    Parameters
    ----------
    drift : callable
        A function of any kind that a `Conditional` takes, with a result of shape (n,). Its inputs
        are held over the step.
    diffusion : array_like of shape (), (n,) or (n, k); str; or callable, optional
        B, or the levels of independent noises on the components; the input that gives either; or a
        function that does. Without it the equation is an ordinary one.
    dt : float or str, default "dt"
        The time step, or its input. It may be zero.
    time : str, optional
        The input that holds the time at the end of the step. The functions' parameter of that name
        then runs through the step.
    rtol, atol : float, default 1e-8 and 1e-10
        A substep's error in each component is kept below ``atol + rtol * abs(x)``, and that in the
        noise below ``rtol ** (2 / 3)`` of it.
    stiff : {"auto", True, False}, default "auto"
        Whether to use the Rosenbrock method. By default a step turns to it once it seems stiff.
    angles, vectorized, on
        As for `Conditional`.

    Returns
    -------
    Conditional
        Of n components.

    See Also
    --------
    linear_sde : Exact, and faster, for a linear drift.
    """
    vectorized, angles = check.flag(vectorized, "vectorized"), check.indices(angles, "angles")
    drift = checked_term(drift, "drift")
    terms = {"drift": function_source(drift, vectorized)}
    if terms["drift"] is None:
        raise InputError("drift must be a function of the state; for a matrix, use linear_sde")
    if diffusion is not None:
        diffusion = checked_term(diffusion, "diffusion")
        terms["diffusion"] = _diffusion_source(diffusion, vectorized)
    settings = _checked_settings(dt, time, rtol, atol, stiff)
    sources = {role: term for role, term in terms.items() if term}
    _check_clock(settings, {name for term in sources.values() for name in term.takes})
    noise = NoiseBlock("std", Fixed(np.array(0.0)))
    if diffusion is not None:
        noise = NoiseBlock("factor", Flow(settings, **sources))
    part = Part(Flow(settings, drift=sources["drift"]), False, (noise,), angles)
    options = settings._asdict() | {"angles": angles, "vectorized": vectorized}
    return transition_of(part, sde, on, drift, diffusion, **options)


def _diffusion_source(diffusion: Any, vectorized: bool) -> Source:
    if isinstance(diffusion, str):
        return Named(diffusion)
    if function := function_source(diffusion, vectorized):
        return function
    if diffusion.ndim > 2 or not diffusion.size:
        raise InputError(f"diffusion must have shape (), (n,) or (n, k), got {diffusion.shape}")
    if diffusion.ndim < 2 and (diffusion < 0).any():
        raise InputError(f"the levels of diffusion must not be negative, got {diffusion.min():g}")
    return Fixed(diffusion.astype(check.FLOAT64))


def _checked_settings(dt: Any, time: Any, rtol: Any, atol: Any, stiff: Any) -> Settings:
    step, rtol, atol = (
        as_given(time_step(dt)),
        check.number(rtol, "rtol"),
        check.number(atol, "atol"),
    )
    if not (time is None or (isinstance(time, str) and time != step)):
        raise InputError(f"time must be the name of an input other than dt, got {time!r}")
    if not 1e-13 <= rtol <= 0.1:
        raise InputError(f"rtol must be from 1e-13 to 0.1, got {rtol:g}")
    if atol < 1e-150:
        raise InputError(f"atol must be positive, and at least 1e-150, got {atol:g}")
    if not (isinstance(stiff, bool | np.bool_) or (isinstance(stiff, str) and stiff == "auto")):
        raise InputError(f'stiff must be "auto", True or False, got {stiff!r}')
    return Settings(step, time, rtol, atol, stiff if isinstance(stiff, str) else bool(stiff))


def _check_clock(settings: Settings, takes: set[str]) -> None:
    if settings.time is not None and settings.time not in takes:
        raise InputError(
            f"time is {settings.time!r}, but neither drift nor diffusion has such a parameter "
            f"after the state"
        )
    if settings.time is None and (names := sorted(takes & {"t", "time"})):
        warn(
            f"the input {names[0]!r} is held over each step, like any other; pass "
            f"time={names[0]!r} for it to run through the step, or rename it",
            InputWarning,
        )
