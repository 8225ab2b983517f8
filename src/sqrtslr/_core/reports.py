"""What the core reports to Python."""

from typing import NamedTuple

from .base.codes import Cause, Role, Side, Status


class Failure(NamedTuple):
    """What stopped a track, and where."""

    status: Status
    mode: int
    side: Side
    role: Role
    restriction: int
    part: int
    component: int
    track: int
    row: int
    point: list[float] | None
    exception: BaseException | None


class Diagnosis(NamedTuple):
    """Why a result may not be right, and where."""

    cause: Cause
    component: int
    track: int
    row: int
    in_float32: bool
    amplified: bool


class Rejections(NamedTuple):
    """Measurements that a gate has rejected, one after another."""

    length: int
    component: int | None
    track: int
    row: int
