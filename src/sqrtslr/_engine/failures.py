"""Wording the core's failures."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import FLOAT32, FLOAT64
from .._base.covariance import COMPLAINTS, size_of_fault
from .._base.errors import FailedTrackWarning, InputError, ModelError, NumericalError, warn
from .._core.base.codes import Status
from .._core.reports import Failure
from .._sources.inputs import Inputs
from .._sources.matrices import Named
from .._sources.source import BoundSource
from .binding import BoundConditional

_OURS = (InputError, ModelError, NumericalError)
_PADDING = (
    ". Where y is padded with NaN, pad the transition's inputs with valid values, such as dt = 0"
)


class Place(NamedTuple):
    """Where a failure is, as its user knows it."""

    words: str
    track: Any
    row: int | None
    columns: list[Any] | None = None  # a table's, for each component of y


def explain(
    failure: Failure,
    conditional: BoundConditional,
    inputs: Inputs,
    single: bool,
    track: int | None,
    row: int | None,
) -> BaseException:
    """Make the exception for a failure, which users know by this `track` and `row`."""
    return explain_at(failure, conditional, inputs, single, Place(place_of(track, row), track, row))


def explain_at(
    failure: Failure, conditional: BoundConditional, inputs: Inputs, single: bool, place: Place
) -> BaseException:
    """Make the exception for a failure at any place."""
    error = _explain(failure, conditional, inputs, single, place)
    if isinstance(error, _OURS):
        error.track, error.row = place.track, place.row
    return error


def warn_of_failures(count: int, tracks: int, first: BaseException, marked: bool) -> None:
    """Warn that some tracks failed, which the result has `marked` if it is more than a number."""
    cause = " ".join([f"{type(first).__name__}: {first}", *getattr(first, "__notes__", ())])
    see = "; see .failed" if marked else ""
    warn(
        f"{count} of {tracks} tracks failed and are NaN{see}. The first: {cause}",
        FailedTrackWarning,
    )


def place_of(track: int | None, row: int | None) -> str:
    """Word a place, to follow a sentence's last word."""
    return ("" if row is None else f" at row {row}") + (
        "" if track is None else f" of track {track}"
    )


def _explain(
    failure: Failure, conditional: BoundConditional, inputs: Inputs, single: bool, where: Place
) -> BaseException:
    precision, place, columns = "float32" if single else "float64", where.words, where.columns
    if failure.status == Status.BAD_MEASUREMENT:
        k = failure.component
        which = f"column {columns[k]!r}" if columns else f"component {k}"
        return InputError(
            f"y must be finite or NaN, but {which}{place} is infinite"
            + (" or too large for float32" if single else "")
        )
    if failure.status == Status.BAD_COUNT:
        k = failure.component
        which = f"column {columns[k]!r}" if columns else f"component {k}"
        return InputError(
            f"a count must be a whole number from 0 up, or NaN, and for a binomial at most its "
            f"whole number of trials; {which} of y is no such count{place}"
        )
    if failure.status == Status.BAD_ROTATION:
        k = failure.component
        which = f"columns {columns[k : k + 4]}" if columns else f"components {k} to {k + 3}"
        return InputError(
            f"y has a quaternion that is zero or partly missing, in {which}{place}; it must have a "
            f"length near 1, or be NaN in all four"
        )
    if failure.status == Status.CONTRADICTION:
        return NumericalError(
            f"the innovation covariance is singular{place}: component {failure.component} of the "
            f"measurement has no noise and is already known exactly, with another value"
        )
    if failure.status == Status.OVERFLOWED:
        return NumericalError(f"the estimate overflowed {precision}{place}; the model may diverge")

    if conditional.restricted:
        marginal, own = conditional.restricted[failure.restriction]
        if failure.status == Status.BAD_INDEX:
            at = failure.track, failure.row, place
            return InputError(marginal.complaint(conditional.state, inputs, *at))
        conditional = own
    bound = conditional.by_role[failure.role][failure.part]
    assert bound is not None
    source = bound.source
    who = f"{bound.label}, {source.name}," if source.name else bound.label
    error = failure.exception or _retry(bound, inputs, failure, single)
    if isinstance(error, _OURS) and error.row is None:
        error.args = (f"{error}{place}",)
        return error
    if error is not None:
        error.add_note(f"raised by {who.rstrip(',')}{place}")
        return error

    complaint = COMPLAINTS.get(failure.status, f"must be finite in {precision}")
    values = {k: given.at(failure.track, failure.row) for k, given in bound.read(inputs).items()}
    if isinstance(source, Named):
        return InputError(
            f"input {source.name!r}, {bound.label}, {complaint}, but is not so{place}"
            + size_of_fault(failure.status, values[source.name])
        )
    arguments = {}
    if failure.point and source.uses_state:
        n = conditional.state.size
        arguments = {"x": failure.point[:n]} | (
            {"w": failure.point[n:]} if failure.point[n:] else {}
        )
    shown = ", ".join(f"{name} = {_brief(value)}" for name, value in (arguments | values).items())
    if failure.status == Status.CALLBACK_FAILED:
        fault = f"{who} reported failure"
    elif failure.status == Status.ZERO_ROTATION:
        fault = f"{who} returned a zero quaternion"
    elif failure.status == Status.UNWRITTEN:
        size = math.prod(bound.shape)
        fault = f"{who} raised, or wrote fewer than its {size} results for each point,"
    elif failure.status == Status.NOT_FINITE:
        fault = f"{who} returned NaN or infinity"
    else:
        fault = f"the result of {who} {complaint}; it is not so"
    message = f"{fault}{place}" + (f", for {shown}" if shown else "")
    for name, value in values.items():
        if np.asarray(value).dtype.kind == "f" and not np.isfinite(value).all():
            advice = "" if columns else _PADDING
            return InputError(f"input {name!r} is not finite{place}: {message}{advice}")
    return ModelError(message)


def _retry(bound: BoundSource, inputs: Inputs, failure: Failure, single: bool) -> Exception | None:
    if failure.status == Status.CALLBACK_FAILED and failure.point is not None:
        point = np.array(failure.point, FLOAT32 if single else FLOAT64)
        try:
            if bound.vet:
                given = bound.read(inputs).items()
                bound.vet({name: each.at(failure.track, failure.row) for name, each in given})
            bound.source.retry(bound, inputs, point, failure.track, failure.row)
        except Exception as error:
            return error
    return None


def _brief(value: object) -> str:
    return np.array2string(np.asarray(value), threshold=12, separator=", ", max_line_width=200)
