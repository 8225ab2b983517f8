"""Conditional Gaussians: the transitions and observations of a model."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._base.checks import FLOAT64, Array, finite_array, flag, frozen, indices, number
from ._base.covariance import chosen_form, constant_factor
from ._base.errors import InputError
from ._base.space import THREE_FOR_FOUR, Space, rotation_indices
from ._base.stored import Immutable
from ._sources.decorator import is_traced
from ._sources.flow import Flow
from ._sources.foreign import CFunction, is_pointer
from ._sources.jitted import JittedFunction, is_jitted
from ._sources.matrices import Fixed, Named, Selection
from ._sources.python import PythonFunction
from ._sources.source import Source
from ._sources.traced import TracedFunction

Term: TypeAlias = ArrayLike | str | Callable[..., Any] | CFunction


@dataclass(frozen=True)
class NoiseBlock:
    """The noise of `size` consecutive flat components, or of all in the part if None."""

    form: str  # cov, std, chol or factor; or a count's trials
    source: Source
    size: int | None = None


@dataclass(frozen=True)
class Part:
    """Consecutive components of a conditional: all of them, unless sensors are stacked."""

    mean: Source
    linear: bool  # `mean` gives a matrix
    noises: tuple[NoiseBlock, ...]
    angles: tuple[int, ...] = ()
    size: int | None = None  # if it is known before a run
    jacobian: Source | None = None
    offset: Array | None = None
    dof: float | None = None
    rotations: tuple[int, ...] = ()
    additive: bool = True  # else its one noise is the w of mean(x, w)
    gate: float | None = None
    on: tuple[int, ...] | str | None = None  # the components that it reads, or their input
    counts: str | None = None  # "poisson" or "binomial": its mean is then their predictor

    @property
    def likely_size(self) -> int | None:
        """Its size, or else the one that its noise describes."""
        rows = self.noises[0].size if self.additive else None
        return self.size or (rows and rows + len(self.rotations))

    @property
    def sources(self) -> list[Source]:
        """All that it evaluates."""
        jacobian = [self.jacobian] if self.jacobian else []
        return [self.mean, *jacobian, *(noise.source for noise in self.noises)]

    @property
    def form(self) -> Hashable:
        """All but the sources."""
        offset = None if self.offset is None else tuple(map(float, self.offset))
        noises = tuple([(noise.form, noise.size) for noise in self.noises])
        kinds = self.linear, self.additive, self.dof, self.gate, self.counts, self.jacobian is None
        return kinds, self.on, self.size, self.angles, self.rotations, offset, noises


class Conditional(Immutable):
    """The distribution N(mean(x), noise(x)) of d components, given a state x of n.

    Give exactly one of `cov`, `std`, `chol` and `factor`. The mean and the noise are each

    - a constant;
    - a string, which names a per-step input;
    - a function of the state, whose further parameters name inputs: from `trace`, from
      ``numba.njit``, or plain;
    - a C function pointer, or a `CFunction`.

    Parameters
    ----------
    mean : array_like, str or callable
        A constant or an input is the matrix, shape (d, n), of a linear map; a number stands
        for that multiple of the identity. A function returns shape (d,).
    cov : shape (), (d,) or (d, d)
        One variance for all components, their variances, or a positive semidefinite matrix.
    std : shape () or (d,)
        Standard deviations of independent components.
    chol : shape (d, d)
        A lower triangular L, with covariance L L'.
    factor : shape (d, k)
        Any G, with covariance G G'.
    angles : sequence of int, optional
        The components of the output that are angles in radians. Those of a transition are the
        state's.
    vectorized : bool, default False
        The Python functions take states of shape (..., n), and inputs that are one step's
        or have those leading axes too, as in ``x + dt[..., None] * velocity``.
    jacobian : callable, optional
        The derivative of a mean function, shape (d, n), for `rules.Taylor`. A traced one
        needs none.
    dof : float, optional
        Makes the noise Student's t with these degrees of freedom, such as 4, and the given noise
        as its scale. A sensor's outliers then get little weight. A transition may then jump, and
        needs `iterated_smooth`.
    rotations : sequence of int, optional
        The first component of each quaternion (x, y, z, w) in the output, of any length and sign.
        Its noise is a rotation vector e in q Exp(e), so there d is one less for each. Those of a
        transition must be the prior's.
    additive : bool, default True
        If False, the mean is a function ``f(x, w, ...)``, and the noise describes w. That has a
        size k of its own, which is 1 for a single number. A `jacobian` is called likewise, and
        has shape (d, n + k).
    gate : float, optional
        Skip this sensor's measurement if its own NIS is above this chi-square quantile, such as
        0.999. The other sensors of a stack still update.
    on : sequence of int, or str, optional
        The only components of the state that it is conditional on, or the input that holds their
        indices. Its functions and matrices take those alone, in this order, and the rule is applied
        to their marginal. A transition also gives those alone, and the rest stay as they are.
    """

    _parts: tuple[Part, ...]
    _recipe: tuple[Callable[..., "Conditional"], tuple[Any, ...], dict[str, Any]]
    _bound: dict[Any, Any]  # by the place and the form of the inputs

    def __init__(
        self,
        mean: Term,
        *,
        cov: Term | None = None,
        std: Term | None = None,
        chol: Term | None = None,
        factor: Term | None = None,
        angles: Sequence[int] = (),
        vectorized: bool = False,
        jacobian: Callable[..., Any] | CFunction | None = None,
        dof: float | None = None,
        rotations: Sequence[int] = (),
        additive: bool = True,
        gate: float | None = None,
        on: Sequence[int] | str | None = None,
    ) -> None:
        form, noise = chosen_form(cov=cov, std=std, chol=chol, factor=factor)
        vectorized, angles = flag(vectorized, "vectorized"), indices(angles, "angles")
        rotations, additive = rotation_indices(rotations, angles), flag(additive, "additive")
        mean, noise, dof = checked_term(mean, "mean"), checked_term(noise, form), checked_dof(dof)
        jacobian = CFunction(jacobian) if is_pointer(jacobian) else jacobian
        function = function_source(mean, vectorized, additive)
        derivative = None if jacobian is None else function_source(jacobian, vectorized, additive)
        if jacobian is not None and (derivative is None or function is None):
            raise InputError("jacobian must be a function, and the derivative of a mean function")
        if not additive and function is None:
            raise InputError("additive=False needs a mean that is a function f(x, w)")
        if not additive and dof:
            raise InputError("dof needs a noise that adds, so it cannot go with additive=False")
        source = function or _matrix(mean)
        block = noise_block(form, noise, vectorized)
        # A noise of the wrong size for a rotation is better named once the function's is known.
        size = block.size if additive and not rotations else None
        if isinstance(source, Fixed):
            size = len(source.array)
            if block.size not in (None, size - len(rotations)):
                raise InputError(
                    f"{form} describes {block.size} components, but mean has {size} rows"
                    + f"; {THREE_FOR_FOUR}" * bool(rotations)
                )
        linear, gate = function is None, checked_gate(gate)
        on = checked_on(on)
        options = dof, rotations, additive, gate, on
        part = Part(source, linear, (block,), angles, size, derivative, None, *options)
        keywords = {form: noise, "angles": angles, "vectorized": vectorized, "jacobian": jacobian}
        keywords |= {"dof": dof} if dof else {}
        keywords |= {"gate": gate} if gate else {}
        keywords |= {} if on is None else {"on": on}
        keywords |= {"rotations": rotations} if rotations else {}
        keywords |= {} if additive else {"additive": False}
        vars(self).update(_parts=(part,), _recipe=(Conditional, (mean,), keywords), _bound={})

    @classmethod
    def _of(cls, parts: Sequence[Part], factory: Any, /, *args: Any, **keywords: Any) -> Self:
        """Assemble parts. The public `factory` with these arguments must give the same."""
        self = cls.__new__(cls)
        vars(self).update(_parts=tuple(parts), _recipe=(factory, args, keywords), _bound={})
        return self

    @property
    def _sources(self) -> list[Source]:
        return [source for part in self._parts for source in part.sources]

    @property
    def _by_name(self) -> dict[str, "Conditional"]:
        """The sensors of a stack that has names."""
        return {k: each for k, each in self._recipe[2].items() if isinstance(each, Conditional)}

    def _named(self, name: str) -> "Conditional":
        if name not in (sensors := self._by_name):
            has = (
                f"its sensors are {list(sensors)}" if sensors else "name them as in stack(gps=...)"
            )
            raise InputError(f"the observation has no sensor {name!r}; {has}")
        return sensors[name]

    @functools.cached_property
    def _calls_python(self) -> bool:
        """A point at a time."""
        terms = (term for source in self._sources for term in source.terms)
        return any(type(term) is PythonFunction and not term.vectorized for term in terms)

    @property
    def _traced(self) -> list[TracedFunction]:
        terms = (term for source in self._sources for term in source.terms)
        return [term for term in terms if isinstance(term, TracedFunction)]

    @functools.cached_property
    def _state_names(self) -> list[tuple[Source, bool]]:
        """The functions whose first parameter could pass for an input, and which are noises."""
        noises = [noise.source for part in self._parts for noise in part.noises]
        unusual = (each for each in self._sources if each.state_name not in ("", "x", "state"))
        return [(source, source in noises) for source in unusual]

    @functools.cached_property
    def _takes(self) -> frozenset[str]:
        named = [part.on for part in self._parts if isinstance(part.on, str)]
        return frozenset(named).union(*(source.takes for source in self._sources))

    @functools.cached_property
    def _clocks(self) -> frozenset[str]:
        """The inputs that hold an equation's time."""
        flows = [source for source in self._sources if isinstance(source, Flow)]
        return frozenset(flow.settings.time for flow in flows if flow.settings.time)

    @functools.cached_property
    def _is_heavy(self) -> bool:
        return any(part.dof for part in self._parts)

    @functools.cached_property
    def _has_counts(self) -> bool:
        return any(part.counts for part in self._parts)

    @functools.cached_property
    def _is_affine(self) -> bool:
        """Whether it is the same affine Gaussian about any state, but for heavy tails."""
        varies = any(noise.source.uses_state for part in self._parts for noise in part.noises)
        is_linear = all(part.linear for part in self._parts)
        return is_linear and not (varies or self._has_rotations or self._has_counts)

    @functools.cached_property
    def _has_rotations(self) -> bool:
        return any(part.rotations for part in self._parts)

    @functools.cached_property
    def _rotation_count(self) -> int:
        return sum(len(part.rotations) for part in self._parts)

    @functools.cached_property
    def _is_gated(self) -> bool:
        return any(part.gate for part in self._parts)

    @functools.cached_property
    def _is_restricted(self) -> bool:
        return any(part.on is not None for part in self._parts)

    @functools.cached_property
    def _spans_state(self) -> bool:
        """Whether its rule has the dimension of the state."""
        return all(part.additive for part in self._parts) and not self._is_restricted

    @property
    def _unbound_space(self) -> Space:
        """The output, as far as it is known without calling any function."""
        size, rotations = 0, list[int]()
        for part in self._parts:
            rotations += [size + first for first in part.rotations]
            size += part.likely_size or 4 + max(part.rotations, default=-3)
        return Space(size, (), tuple(rotations))

    @functools.cached_property
    def _size(self) -> int | None:
        sizes = [part.size or 0 for part in self._parts]
        return sum(sizes) if all(sizes) else None

    def _fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = dict(
            zip(("factory", "args", "keywords"), self._recipe, strict=True)
        )
        # A stack leaves that to its sensors, and an Affine's function is our own.
        if self._traced and fields["args"] and not isinstance(fields["args"][0], Conditional):
            fields["traces"] = [source.stored() for source in self._traced]
        return fields

    def _restore(self, fields: dict[str, Any]) -> None:
        vars(self).update(vars(fields["factory"](*fields["args"], **fields["keywords"])))
        for source, stored in zip(self._traced, fields.get("traces", ()), strict=False):
            source.restore(stored)  # since format 5

    def __repr__(self) -> str:
        factory, args, keywords = self._recipe
        shown = [repr(value) for value in args]
        shown += [f"{name}={value!r}" for name, value in keywords.items() if value is not None]
        return f"{factory.__name__}({', '.join(shown)})"


def checked_dof(dof: object) -> float | None:
    """Check `dof`. Infinity is the Gaussian."""
    if dof is None or (isinstance(dof, float) and dof == np.inf):
        return None
    value = number(dof, "dof")
    if value <= 0:
        raise InputError(f"dof must be positive, such as 4, got {value:g}")
    return value


def checked_gate(gate: object) -> float | None:
    """Check `gate`."""
    if gate is None:
        return None
    probability = number(gate, "gate")
    if not 0 < probability < 1:
        raise InputError(f"gate must be a probability between 0 and 1, such as 0.999, got {gate}")
    return probability


def checked_on(on: object) -> tuple[int, ...] | str | None:
    if on is None or isinstance(on, str):
        return on
    if isinstance(on, set | frozenset):
        raise InputError("on must list its components in order, which a set does not keep")
    if not (found := indices(on, "on")):
        raise InputError("on must name at least one component")
    return found


def checked_term(term: Any, name: str) -> Any:
    """Copy a constant, so that the caller may change theirs. Leave names and functions be."""
    if type(term) is not np.ndarray:
        if is_pointer(term):
            return CFunction(term)  # which can be copied
        if callable(term) or isinstance(term, str | CFunction):
            return term
    return finite_array(term, name)


def noise_block(form: str, term: Any, vectorized: bool = False) -> NoiseBlock:
    """Describe a noise. A constant is factored here, once."""
    function = Named(term) if isinstance(term, str) else function_source(term, vectorized)
    if function:
        return NoiseBlock(form, function)
    diagonal, array = constant_factor(form, term)
    if diagonal and array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > (1 if diagonal else 2):
        raise InputError(
            f"{form} has too many axes, with shape {array.shape}; for a noise that changes "
            f"from row to row, name an input, as in {form}='noise'"
        )
    if not diagonal and abs(np.tril(array, -1)).sum() == 0:  # one condition, if it is traced
        diagonal, array = True, frozen(np.diagonal(array).copy())
    return NoiseBlock(
        "std" if diagonal else "chol", Fixed(array), len(array) if array.ndim else None
    )


def function_source(term: Any, vectorized: bool, additive: bool = True) -> Source | None:
    """Make the source for a function of any kind; None for what is no function."""
    if type(term) is np.ndarray:
        return None
    if is_traced(term):
        return TracedFunction(term, additive)
    if isinstance(term, CFunction):
        return term._source
    if isinstance(term, functools.partial) and is_pointer(term.func):
        raise InputError("a C function takes fixed values through CFunction's data, not partial")
    if is_jitted(term) and not vectorized:
        return JittedFunction(term, additive)
    return PythonFunction(term, vectorized, additive) if callable(term) else None


def _matrix(term: Any) -> Source:
    if isinstance(term, str):
        return Named(term)
    if term.ndim > 2 or term.size == 0:
        raise InputError(
            f"a constant mean must be a matrix of shape (d, n), got {term.shape}; for one that "
            f"changes from row to row, name an input, as in Conditional('F', ...)"
        )
    return Fixed(np.atleast_2d(term)) if term.ndim else Selection(None, term.astype(FLOAT64)[()])
