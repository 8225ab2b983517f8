"""Measurements with times, which may arrive out of order."""

import bisect
import copy
import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base.errors import InputError
from .._sources.flow import Flow
from .._tables.times import as_numpy
from .._update import Update


class Push(NamedTuple):
    """One call. Pickles hold these fields by name."""

    time: Any
    rank: int  # among those at one time: inputs come first, and then sensors in the stack's order
    y: Any
    sensor: Any
    inputs: dict[str, Any]


class Moment(NamedTuple):
    """All that pushes change."""

    time: Any
    held: dict[str, Any]  # the last value of each input
    fields: dict[str, Any]  # the filter's own


class Pushes:
    """A filter's clock, and the pushes of its history, each with the moment before it."""

    def __init__(self, history: Any) -> None:
        self.history = check.number(check.timed(history, "history"), "history")
        if self.history < 0:
            raise InputError(f"history must not be negative, got {self.history:g}")
        self.latest: Any = None  # as it was given
        self.time: Any = None
        self.floor: Any = None  # the time at which another call last changed the filter
        self.held: dict[str, Any] = {}
        self.recent: list[tuple[Push, Moment]] = []
        self.changes = -1  # the filter's, after the last push

    def push(self, live: Any, time: Any, y: Any, sensor: Any, inputs: dict[str, Any]) -> Update:
        """If anything fails, all is as it was."""
        self._notice_changes(live)
        new = self._checked(live, time, y, sensor, inputs)
        place = bisect.bisect_right(self.recent, new[:2], key=lambda entry: entry[0][:2])
        now = Moment(self.time, self.held, live._save())
        taken, before = [], now
        try:
            if place < len(self.recent):
                before = self._go_back(live, self.recent[place][1])
            result = self._take(live, new)
            taken.append((new, before))
            for later, _ in self.recent[place:]:
                taken.append((later, Moment(self.time, self.held, live._save())))
                self._take(live, later)
        except BaseException:
            self._go_back(live, now)
            raise
        finally:
            self.changes = live._changes
        self.latest = time if self.time == new.time else self.latest
        self.recent[place:] = taken if self.history else []
        while self.recent and self._is_too_old(self.recent[0][0].time):
            del self.recent[0]
        return result

    def _notice_changes(self, live: Any) -> None:
        if live._changes != self.changes:
            self.recent, self.floor, self.changes = [], self.time, live._changes

    def _go_back(self, live: Any, moment: Moment) -> Moment:
        self.time, self.held = moment.time, moment.held
        live._load(moment.fields)
        return moment

    def _is_too_old(self, time: Any) -> bool:
        """A difference of floats may be a rounding more than was meant."""
        slack = 4 * math.ulp(max(abs(time), abs(self.time))) if isinstance(time, float) else 0
        return _seconds(self.time - time) > (self.history and self.history + slack)

    def _checked(self, live: Any, time: Any, y: Any, sensor: Any, inputs: dict[str, Any]) -> Push:
        given, time = time, _read_time(time)
        if self.time is not None and _sort_of(given) != _sort_of(self.latest):
            raise InputError(
                f"time must be like the earlier ones, such as {self.latest!r}, got {given!r}"
            )
        if self.time is not None and self._is_too_old(time):
            raise InputError(
                f"the measurement at {given} is {_seconds(self.time - time):g} older than the "
                f"filter's time, {self.latest}, and its history is {self.history:g}; raise "
                f"history, or skip it"
            )
        if self.floor is not None and time < self.floor:
            raise InputError(
                f"the measurement at {given} is older than a call other than push, which changed "
                f"the filter at {self.floor} and cannot be taken again"
            )
        if "dt" in inputs or "dt" not in live.model._modes[0].transition._takes:
            raise InputError("push gives the input 'dt' itself, and the transition must take it")
        observation = live.model._modes[0].observation
        used = live._sensors(sensor) if sensor is not None else (observation,)
        known = live.model._takes.union(*(each._takes for each in used))
        if not known.issuperset(inputs):
            live._step_inputs(inputs).refuse_unknown(known)
        rank = -1
        if y is not None:
            own = [*observation._by_name.values(), used[0]]
            rank, y = own.index(used[0]), np.array(live._measurement(y))
        # A caller may fill the same arrays again.
        return Push(time, rank, y, sensor, copy.deepcopy(inputs) if inputs else {})

    def _take(self, live: Any, push: Push) -> Update:
        model, after = live.model, self.held | push.inputs
        inputs = push.inputs | self.held if push.y is None else dict(after)
        inputs["dt"] = 0.0 if self.time is None else _seconds(push.time - self.time)
        for source in (each for mode in model._modes for each in mode.transition._sources):
            if isinstance(source, Flow) and (clock := source.settings.time) and clock not in after:
                inputs[clock] = _seconds(push.time - _EPOCH if _is_date(push.time) else push.time)
        moves = [mode.transition for mode in model._modes]
        if self.time is not None or model._modes[0].predict_first:
            live.predict(**_taken(inputs, moves))
        if push.y is None and not all(_is_like(new, inputs[k]) for k, new in push.inputs.items()):
            # Held untried, a bad input would fail every later push and not its own.
            saved = live._save()
            live.predict(**_taken(inputs | after, moves))
            live._load(saved)
        sensors = [mode.observation for mode in model._modes]
        sensors = sensors if push.sensor is None else live._sensors(push.sensor)
        result: Update = live.update(push.y, push.sensor, **_taken(inputs, sensors))
        self.time, self.held = push.time, after
        return result

    def stored(self, live: Any) -> dict[str, Any]:
        """As plain data."""
        self._notice_changes(live)
        recent = [(push._asdict(), moment._asdict()) for push, moment in self.recent]
        return {name: getattr(self, name) for name in _CLOCK} | {"recent": recent}

    def restore(self, live: Any, fields: dict[str, Any]) -> None:
        """Undo `stored`."""
        vars(self).update({name: fields[name] for name in _CLOCK}, changes=live._changes)
        self.recent = [(Push(**push), Moment(**moment)) for push, moment in fields["recent"]]


_CLOCK = "latest", "time", "floor", "held"
_EPOCH = np.datetime64(0, "s")


def _taken(inputs: dict[str, Any], conditionals: Any) -> dict[str, Any]:
    return {
        k: value for k, value in inputs.items() if any(k in each._takes for each in conditionals)
    }


def _is_like(new: Any, used: Any) -> bool:
    values = np.asarray(new)
    is_finite = values.dtype.kind in "biuf" and bool(np.isfinite(values).all())
    return is_finite and values.shape == np.shape(used)


def _is_date(time: Any) -> bool:
    return isinstance(time, datetime.date | np.datetime64)


def _sort_of(time: Any) -> tuple[bool, ...]:
    is_zoned = getattr(time, "tzinfo", None) is not None
    return _is_date(time), isinstance(time, datetime.timedelta | np.timedelta64), is_zoned


def _read_time(time: Any) -> Any:
    """Whole numbers stay whole, since a difference of those is exact."""
    if any(_sort_of(time)):
        if np.isnat(found := as_numpy(time)):
            raise InputError("time must not be missing")
        return found
    is_whole = isinstance(time, int | np.integer) and not isinstance(time, bool)
    return int(time) if is_whole else check.number(time, "time")


def _seconds(step: Any) -> float:
    return float(step / np.timedelta64(1, "s") if isinstance(step, np.timedelta64) else step)
