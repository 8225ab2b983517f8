"""Measurements with times, which may arrive out of order."""

import bisect
import copy
import datetime
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks as check
from .._base import misreadings
from .._base.errors import InputError
from .._sources.equation_terms import since_1970
from .._sources.inputs import Constant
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
    coasted: float = 0.0  # how far `predict` has moved the state beyond that time


class Pushes:
    """A filter's clock, and the pushes of its history, each with the moment before it."""

    def __init__(self, history: Any) -> None:
        history = 0 if history is None else history
        self.history = check.number(check.timed(history, "history"), "history")
        if self.history < 0:
            raise InputError(f"history must not be negative, got {self.history:g}")
        self.latest: Any = None  # as it was given
        self.time: Any = None
        self.floor: Any = None  # the time at which another call last changed the filter
        self.held: dict[str, Any] = {}
        self.coasted = 0.0
        self.has_judged = False  # the unit and the digits of the times
        self.recent: list[tuple[Push, Moment]] = []
        self.changes = -1  # the filter's, after the last push

    def push(self, live: Any, time: Any, y: Any, sensor: Any, inputs: dict[str, Any]) -> Update:
        """If anything fails, all is as it was."""
        self._notice_changes(live)
        time = time[()] if isinstance(time, np.ndarray) else time
        new = self._checked(live, time, y, sensor, inputs)
        place = bisect.bisect_right(self.recent, new[:2], key=lambda entry: entry[0][:2])
        now = self._moment(live)
        taken, before, live._on_predict = [], now, None
        try:
            if place < len(self.recent):
                before = self._go_back(live, self.recent[place][1])
            result = self._take(live, new)
            taken.append((new, before))
            for later, _ in self.recent[place:]:
                taken.append((later, self._moment(live)))
                self._take(live, later)
        except BaseException:
            self._go_back(live, now)
            raise
        finally:
            self._watch(live)
        self.latest = time if self.time == new.time else self.latest
        self.recent[place:] = taken if self.history else []
        while self.recent and self._is_too_old(self.recent[0][0].time):
            del self.recent[0]
        return result

    def _watch(self, live: Any) -> None:
        """From here on, any change is another call's."""
        self.changes = live._changes
        if self.time is not None:
            live._on_predict = functools.partial(self._coast, live.model)

    def _coast(self, model: Any, inputs: dict[str, Any]) -> None:
        """Take note of a call of `predict`."""
        times = {"dt", *_clocks(model)}
        self.held = self.held | copy.deepcopy({k: v for k, v in inputs.items() if k not in times})
        dt = inputs["dt"].values if type(inputs.get("dt")) is Constant else inputs.get("dt")
        if dt is not None:
            self.coasted += float(check.real_array(check.timed(dt, "dt"), "dt").sum())

    def _moment(self, live: Any) -> Moment:
        return Moment(self.time, self.held, live._save(), self.coasted)

    def _notice_changes(self, live: Any) -> None:
        if live._changes != self.changes:
            self.recent, self.floor, self.changes = [], self.time, live._changes

    def _go_back(self, live: Any, moment: Moment) -> Moment:
        self.time, self.held, self.coasted = moment.time, moment.held, moment.coasted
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
        if "dt" in inputs:
            raise InputError("push gives the input 'dt' itself, from the times, so leave it out")
        if "dt" not in live.model._modes[0].transition._takes:
            raise InputError("push needs a transition that takes the input 'dt', as with dt='dt'")
        if not self.has_judged and self.time is not None and time > self.time:
            _judge_times(given, _seconds(time - self.time))
            self.has_judged = True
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
        elapsed = 0.0 if self.time is None else _seconds(push.time - self.time)
        inputs["dt"] = self._step(elapsed, push.time)
        moves = [mode.transition for mode in model._modes]
        for clock in _clocks(model):  # One that a call has given runs on from there.
            if clock in push.inputs:
                after[clock] = _on_clock(_read_time(push.inputs[clock]))
            elif clock in self.held:
                after[clock] = self.held[clock] + elapsed
            inputs[clock] = after.get(clock, _on_clock(push.time))
        is_there = self.coasted and not inputs["dt"]
        if not is_there and (self.time is not None or model._modes[0].predict_first):
            live.predict(**_taken(inputs, moves))
        if push.y is None and push.inputs:
            # Held untried, a bad input would fail every later push and not its own.
            saved = live._save()
            live.predict(**_taken(inputs | after, moves))
            live._load(saved)
        sensors = [mode.observation for mode in model._modes]
        sensors = sensors if push.sensor is None else live._sensors(push.sensor)
        inputs["dt"] = elapsed
        result: Update = live.update(push.y, push.sensor, **_taken(inputs, sensors))
        self.time, self.held, self.coasted = push.time, after, 0.0
        return result

    def _step(self, elapsed: float, time: Any) -> float:
        """What is left to predict. The steps so far may have been rounded, even to float32."""
        if not self.coasted:
            return elapsed
        rounding = 1e-6 * self.coasted + (4 * math.ulp(time) if isinstance(time, float) else 0)
        if elapsed < self.coasted - rounding:
            raise InputError(
                f"predict has moved the state {self.coasted:g} beyond the time {self.time}, which "
                f"is past this measurement at {time}; to keep the history, use push(time, None)"
            )
        return elapsed - self.coasted if elapsed > self.coasted + rounding else 0.0

    def stored(self, live: Any) -> dict[str, Any]:
        """As plain data."""
        self._notice_changes(live)
        recent = [(push._asdict(), moment._asdict()) for push, moment in self.recent]
        return {name: getattr(self, name) for name in _CLOCK} | {"recent": recent}

    def restore(self, live: Any, fields: dict[str, Any]) -> None:
        """Undo `stored`."""
        vars(self).update({name: fields[name] for name in _CLOCK if name in fields})
        self._watch(live)
        self.recent = [(Push(**push), Moment(**moment)) for push, moment in fields["recent"]]


_CLOCK = "latest", "time", "floor", "held", "coasted"


def _taken(inputs: dict[str, Any], conditionals: Any) -> dict[str, Any]:
    return {
        k: value for k, value in inputs.items() if any(k in each._takes for each in conditionals)
    }


def _clocks(model: Any) -> set[str]:
    return {clock for mode in model._modes for clock in mode.transition._clocks}


def _on_clock(time: Any) -> float:
    return float(since_1970(time)) if _is_date(time) else _seconds(time)


def _judge_times(given: Any, step: float) -> None:
    """Warn as a `Table` would."""
    times, steps = np.array([given]), np.array([step])
    if times.dtype.kind in "iuf":
        misreadings.ticks_since_1970(times, steps, "push's time")
    if times.dtype.kind == "f" and times.itemsize < 8:
        misreadings.lost_digits(times, steps, "push's time")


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
    if isinstance(time, str):
        raise InputError(f"time must be a number, a date or a duration, got the text {time!r}")
    is_whole = isinstance(time, int | np.integer) and not isinstance(time, bool)
    return int(time) if is_whole else check.number(time, "time")


def _seconds(step: Any) -> float:
    return float(step / np.timedelta64(1, "s") if isinstance(step, np.timedelta64) else step)
