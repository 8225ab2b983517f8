"""For each source, what takes the adjoint of its result back to the state and its parameters."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Shape
from .._base.space import Space
from .._core.base.codes import Ask
from .._core.bindings.flow import CoreFlow
from .._core.bindings.maps import CoreProgram
from .._quaternion import conjugate, multiply
from .._rules import Taylor
from .._sources.flow import BoundFlow
from .._sources.matrices import Fixed, Named, Selection
from .._sources.source import BoundSource, Read, Site, Source, same_size
from .._tracing.assembly import Program, assemble
from .._tracing.derivative import pulled_back
from .._tracing.graph import Graph, Trace
from .._tracing.simplify import simplified
from .._tracing.symbols import Symbol, as_array, node_of
from .parts import SizedPart


class NoSweep(Exception):
    """Why a model's gradient must be found by differences."""


class Pullback(NamedTuple):
    """As the core's. By default it does nothing."""

    program: CoreProgram | CoreFlow | None = None
    read: Read = lambda inputs: {}
    rows: tuple[int, int, int] = (0, 0, 0)  # of a point, of its seeds, and of its adjoint
    width: int = 0  # of the totals that it adds to
    # From those and its parameters to their adjoint, each with a row for each model.
    finish: Callable[[Array, Array], Array] = lambda totals, values: totals


class PartPullbacks(NamedTuple):
    """Those of one part. Without a Jacobian of the user's, the slope's totals are the mean's."""

    mean: Pullback
    slope: Pullback
    noises: list[Pullback]
    has_jacobian: bool


class _Use(NamedTuple):
    """What a source's result is to the sweep."""

    role: str  # value, slope, matrix, or a noise's form
    shape: Shape  # as the core reads it
    point: Space  # what it is a function of, with any w
    output: Space
    linear: bool = False  # it is a mean's matrix, to be applied to the point


def pullbacks_of(
    sized: SizedPart,
    mean: BoundSource,
    jacobian: BoundSource | None,
    noises: list[tuple[int, str, int, BoundSource]],
    is_linear: bool,
) -> PartPullbacks:
    """For a part of a map that `is_linear` or not. The rest is as they were bound."""
    part, site = sized.part, sized.site
    point, output = Space(site.n, (), site.space.rotations), sized.output._replace(angles=())
    value = slope = Pullback()
    if is_linear:
        slope = _of(part.mean, site, mean, _Use("matrix", mean.shape, Space(0), output))
    else:
        use = _Use("value", mean.shape, point, output, part.linear)
        value = _of(part.mean, site, mean, use)
    if not is_linear and site.sweeps and issubclass(site.sweeps, Taylor):
        if part.jacobian is None or jacobian is None:
            slope = _of(part.mean, site, mean, use._replace(role="slope"))
        elif point.rotations or output.rotations:
            raise NoSweep(f"{site.label} has rotations and a jacobian of its own")
        else:
            slope = _of(
                part.jacobian, site, jacobian, _Use("matrix", jacobian.shape, point, output)
            )
    elif part.jacobian is not None:  # which this rule does not use
        slope = Pullback(finish=lambda totals, values: np.zeros_like(values))
    own = []
    for block, (rows, form, _, bound) in zip(part.noises, noises, strict=True):
        state = site.space._replace(angles=()) if bound.source.uses_state else Space(0)
        own.append(
            _of(block.source, sized.of_noise, bound, _Use(form, bound.shape, state, Space(rows)))
        )
    return PartPullbacks(value, slope, own, part.jacobian is not None)


def _of(source: Source, site: Site, bound: BoundSource, use: _Use) -> Pullback:
    if isinstance(bound.source, BoundFlow):
        return _of_flow(bound.source, bound, use)
    values = source.flat_parameters
    if not (use.point.size or len(values) or source.fitted):
        return Pullback()
    seeds = _seed_count(use)
    if not use.point.size and isinstance(source, Fixed | Selection | Named):
        return Pullback(width=seeds, finish=functools.partial(_of_array, use))
    site = site.of("", lambda shape: same_size(shape, bound.shape), "", strict=False)
    trace = source.graph(site)
    if trace is None:
        raise NoSweep(f"{bound.label}{f', {source.name},' * bool(source.name)} has no graph")
    leaves: list[tuple[str, Any]] = [("parameter", k) for k in range(len(values))]
    given = bound.read(site.inputs)
    for name in source.fitted:
        place = list(given).index(name)
        leaves += [("input", (place, k)) for k in range(math.prod(given[name].shape))]
    program = _program(trace.graph, tuple(trace.results), use, tuple(leaves))
    rows = use.point.size, seeds, use.point.dim
    return Pullback(program.with_values(values, False, site.single), bound.read, rows, len(leaves))


def _of_flow(flow: BoundFlow, bound: BoundSource, use: _Use) -> Pullback:
    for term in flow.bound:
        if not term.trace:
            raise NoSweep(f"{term.site.label}, {term.source.name}, has no graph")
    ask = {"value": Ask.FLOW_BACK, "slope": Ask.SLOPE_BACK, "factor": Ask.NOISE_BACK}[use.role]
    rows = flow.n, _seed_count(use), flow.n
    return Pullback(flow.core(ask), bound.read, rows, flow.parameter_count)


def _seed_count(use: _Use) -> int:
    rows = use.output.dim
    if use.role in ("value", "std", "variance"):
        return rows
    return rows * {"slope": use.point.dim, "matrix": use.shape[-1]}.get(use.role, rows)


def _of_array(use: _Use, totals: Array, values: Array) -> Any:
    """The core has only summed the seeds."""
    if values.shape[1] < math.prod(use.shape):  # a multiple of the identity
        return np.trace(totals.reshape(-1, 1, *use.shape), axis1=2, axis2=3)
    return _result_adjoint(use, values.reshape(-1, *use.shape), totals).reshape(len(values), -1)


def _result_adjoint(use: _Use, result: Array, seeds: Array) -> Any:
    """On numbers or symbols, with any leading axis.

    A matrix's seeds run by columns, and a noise's are twice the adjoint of its covariance.
    """
    if use.role in ("std", "variance"):
        own = seeds if result.shape[-1] > 1 else seeds.sum(axis=-1, keepdims=True)
        return own * (result if use.role == "std" else 0.5)
    matrix = seeds.reshape(*seeds.shape[:-1], -1, use.output.dim).swapaxes(-1, -2)
    if use.role in ("chol", "factor"):
        return matrix @ result
    return matrix if use.role == "matrix" else 0.5 * matrix


@functools.lru_cache(maxsize=64)
def _program(
    original: Graph, nodes: tuple[int, ...], use: _Use, fitted: tuple[Any, ...]
) -> Program:
    graph, size = original.copy(), use.point.size
    taken = _symbols(graph, [graph.add("state", value=k) for k in range(size + _seed_count(use))])
    point, seeds = taken[:size], taken[size:]
    parameters = [graph.add(operation, value=value) for operation, value in fitted]
    result = _symbols(graph, list(nodes)).reshape(use.shape)
    if use.linear:
        result = result @ point

    def back(result: Array, adjoint: Any) -> tuple[list[Any], list[Any]]:
        ends = [node_of(graph, each) for each in np.ravel(result)]
        leaves = [each.index for each in point] + parameters
        found = pulled_back(graph, ends, np.ravel(adjoint), leaves)
        return _flat(use.point, point, found[:size]), found[size:]

    if use.role == "slope":
        units = np.eye(use.output.dim)
        rows = [back(result, _stored(use.output, result, unit))[0] for unit in units]
        found = back(np.array(rows, object).T, seeds)
    elif use.role == "value":
        found = back(result, _stored(use.output, result, seeds))
    else:
        found = back(result, _result_adjoint(use, result, seeds))
    results = [node_of(graph, each) for each in (*found[0], *found[1])]
    return assemble(simplified(Trace(graph, results, (len(results),), graph.constant(1))))


def _symbols(graph: Graph, nodes: list[int]) -> Any:
    numbers = map(graph.number, nodes)
    return as_array(
        [Symbol(graph, k) if x is None else x for k, x in zip(nodes, numbers, strict=True)]
    )


def _flat(space: Space, point: Any, adjoint: list[Any]) -> list[Any]:
    """From the adjoint of each quaternion q to that of d in  q Exp(d)."""
    for k in reversed(space.rotations):
        turn = multiply(conjugate(point[k : k + 4]), as_array(adjoint[k : k + 4]))
        adjoint = [*adjoint[:k], *(0.5 * turn[:3]), *adjoint[k + 4 :]]
    return adjoint


def _stored(space: Space, point: Any, adjoint: Any) -> list[Any]:
    """The reverse, for quaternions of any length."""
    found = list(adjoint)
    for k in space.rotations:
        q = point[k : k + 4]
        found[k : k + 3] = multiply(q, as_array([*found[k : k + 3], 0.0])) * (2 / (q @ q))
    return found
