from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from numpy.typing import NDArray

from .. import Conditional, Update
from .._base.space import Space
from .base.codes import Cause, Origin, Output, Refusal, Role, Side, Status, Task

_Array: TypeAlias = NDArray[Any]

COMPONENT_LIMIT: int
POINT_LIMIT: int
ENTRY_LIMIT: int
UPDATE_LIMIT: int
OPERATIONS: tuple[str, ...]
capsule: object

def simd_paths() -> tuple[str, ...]: ...
def path_in_use() -> str: ...
def model_address(name: str, single: bool) -> int: ...

class Abort(Exception): ...

class PythonCallback:
    vetted: int
    def __init__(
        self,
        host: object,
        function: Callable[..., Any] | None,
        shape: tuple[int, ...],
        vectorized: bool,
        single: bool,
    ) -> None: ...

class CoreSource:
    derived: bool
    @staticmethod
    def of_array(array: _Array) -> CoreSource: ...
    @staticmethod
    def of_input(constant: bool) -> CoreSource: ...
    @staticmethod
    def of_callback(
        address: int,
        data: int,
        owner: object,
        input_count: int,
        origin: Origin,
        *,
        single: bool,
        uses_state: bool = True,
    ) -> CoreSource: ...
    @staticmethod
    def of_python(vectorized: bool, single: bool) -> CoreSource: ...

class CoreMap:
    def __init__(
        self,
        state: Space,
        output: Space,
        means: Sequence[tuple[int, bool, CoreSource, CoreSource | None, _Array | None, float, int]],
        noises: Sequence[tuple[int, int, int, str, CoreSource]],
        wrapped: Sequence[int],
        winds: bool,
        reach: int,
    ) -> None: ...
    def with_inputs(self, inputs: list[tuple[_Array, bool, bool] | PythonCallback]) -> CoreMap: ...

class CoreProgram:
    def __init__(self, code: _Array, registers: int, derivative: bool, single: bool) -> None: ...
    @property
    def address(self) -> int: ...

class CoreRule:
    refusal: Refusal
    gamma: float
    @staticmethod
    def of_kind(kind: Literal["axes", "taylor", "centre"], dimension: int) -> CoreRule: ...
    @staticmethod
    def unscented(dimension: int, alpha: float, beta: float, kappa: float) -> CoreRule: ...
    @staticmethod
    def of_nodes(nodes: _Array, weights: _Array, exact: bool) -> CoreRule: ...
    def moment_errors(self) -> _Array: ...
    def check(self, map: CoreMap) -> tuple[Refusal, int]: ...

class Failure(NamedTuple):
    status: Status
    mode: int
    side: Side
    role: Role
    part: int
    component: int
    track: int
    row: int
    point: list[float] | None
    exception: BaseException | None

class Rejections(NamedTuple):
    length: int
    component: int | None
    track: int
    row: int

class Loss(NamedTuple):
    cause: Cause
    component: int
    track: int
    row: int
    coarse: bool
    amplified: bool

def take_roots(matrices: _Array, single: bool) -> tuple[Status, int]: ...
def triangles(factors: _Array) -> _Array: ...
def combine_with_means(array: _Array, means: _Array, space: Space, moving: bool) -> _Array: ...
def spread_paths(draws: _Array, factors: _Array, rotations: Sequence[int]) -> None: ...
def cross_covariances(factors: _Array, n: int, rotations: Sequence[int]) -> _Array: ...
def draw_modes(switch: _Array, before: _Array, uniforms: _Array) -> _Array: ...
def callback_address(factor: bool) -> int: ...

class System:
    def __init__(self, unit: _Array, exponent: int, norm: float, B: _Array) -> None: ...
    @property
    def address(self) -> int: ...
    def fill(self, array: _Array, matrices: _Array, factors: _Array) -> int: ...

def new_results(output: Output, setup: Any, steps: int) -> dict[str, _Array]: ...

class Batch:
    arrays: dict[str, _Array]
    leaders: Any
    keep_going: bool
    on_progress: Callable[[float], None] | None
    done: float
    losses: dict[int, Loss]
    streak: Rejections | None
    failed: list[int]
    failure: Failure | None
    interruption: BaseException | None
    def __init__(
        self,
        transition: CoreMap,
        observation: CoreMap,
        rules: tuple[CoreRule, ...],
        prior_mean: _Array,
        prior_chol: _Array,
        predict_first: bool,
    ) -> None: ...
    def set_measurements(
        self, task: Task, y: _Array, update_iterations: int, gate: _Array | None
    ) -> None: ...
    def set_draws(self, for_states: _Array, for_measurements: _Array) -> None: ...
    def set_modes(
        self, others: list[Batch], switch: _Array, start: _Array, drawn: _Array | None = None
    ) -> None: ...
    def set_states(self, mean: _Array, chol: _Array) -> None: ...
    def set_passes(self, passes: int, tol: float, damping: bool) -> None: ...
    def set_init(self, mean: _Array, chol: _Array) -> None: ...
    def set_results(self, arrays: dict[str, _Array]) -> None: ...
    def lay_out(self, single: bool, lapack: bool, threads: int, thrifty: bool) -> int: ...
    def stop(self) -> None: ...
    def work(self, in_charge: bool) -> None: ...

class CoreLevels:
    @staticmethod
    def source(unit: CoreSource, columns: int, levels: int, single: bool) -> CoreSource: ...

class Routine:
    @staticmethod
    def of(
        batch: Batch, setup: Any, y: _Array, inputs: dict[str, _Array], options: tuple[Any, ...]
    ) -> Routine | None: ...
    def repeat(
        self, output: Output, y: object, inputs: object, options: tuple[Any, ...]
    ) -> dict[str, Any] | Batch | None: ...

def operate(
    map: CoreMap,
    rule: CoreRule,
    state: Space,
    mean: _Array,
    chol: _Array,
    single: bool,
    lapack: bool,
    inverted: bool,
) -> tuple[Failure | None, Loss | None, tuple[_Array, ...]]: ...

class Outcome:
    nis: float
    log_likelihood: float
    rejected: bool
    _numbers: bytes
    _weights: bytes | None
    _size: int
    _single: bool
    def _set_scores(self, nis: float, log_likelihood: float, rejected: bool) -> None: ...

class Modes:
    filters: tuple[Any, ...]
    def __init__(self, filters: tuple[Stepper, ...], switch: _Array, start: _Array) -> None: ...
    def get_state(self) -> tuple[_Array, _Array]: ...
    def get_chances(self) -> list[tuple[float, float]]: ...
    def set_chances(self, chances: Sequence[tuple[float, float]]) -> None: ...

class Stepper:
    _modes: Modes | None
    _warned_of_gate: bool
    _warned: bool
    _total: float
    _predictions: int
    _held: int
    def predict(self, /, **inputs: Any) -> None: ...
    def update(
        self,
        /,
        y: Any,
        observation: Conditional | Sequence[Conditional] | None = None,
        **inputs: Any,
    ) -> Update: ...
    def preview(
        self,
        /,
        y: Any,
        observation: Conditional | Sequence[Conditional] | None = None,
        **inputs: Any,
    ) -> Update: ...
    def _open(
        self,
        state: Space,
        single: bool,
        lapack: bool,
        lag: int,
        iterations: int,
        outcome: type,
    ) -> None: ...
    def _get_state(self) -> tuple[_Array, _Array]: ...
    def _set_state(self, mean: _Array, chol: _Array) -> None: ...
    def _get_rejections(self) -> tuple[int, int, int]: ...
    def _set_rejections(self, length: int, first_row: int, last_row: int) -> None: ...
    def _get_rounding(self) -> tuple[Any, ...]: ...
    def _set_rounding(self, carry: _Array, exact: bool, *drift: Any) -> None: ...
    def _get_symmetry(self) -> _Array: ...
    def _set_symmetry(self, flags: _Array) -> None: ...
    def _smooth(self) -> list[tuple[_Array, _Array]]: ...
    def _get_history(self) -> list[tuple[_Array, ...]]: ...
    def _set_history(self, history: Sequence[tuple[_Array, ...]]) -> None: ...
