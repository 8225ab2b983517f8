"""A part's mean, slope and noise as graphs with no parameters, whose inputs have their names."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .._base.space import Space
from .._conditional import Part
from .._core.bindings.gaussians import triangles
from .._engine.parts import SizedPart
from .._sources.source import Site, Source
from .._tracing.derivative import pushed_forward
from .._tracing.graph import Graph, Trace
from .._tracing.simplify import simplified
from .._tracing.symbols import Symbol, node_of, record


class PartGraphs(NamedTuple):
    """A "state" leaf beyond the state is one of w, and a "seed" one of a direction."""

    name: str
    mean: Trace
    slope: Trace  # along the seeds, at w = 0
    noise: Trace  # a factor
    is_lower: bool  # that is square and lower, with a diagonal that is not negative
    output: Space
    entering: int
    gate: float | None


class _Builder:
    """Joins sources' graphs into one, computing in float64 whatever follows from constants."""

    def __init__(self) -> None:
        self.graph, self.conditions = Graph(), list[Any]()

    def leaves(self, operation: str, count: int) -> list[Any]:
        return [Symbol(self.graph, self.graph.add(operation, value=k)) for k in range(count)]

    def value(self, source: Source, site: Site, x: list[Any]) -> Array:
        """A source's entries at x, as symbols and numbers."""
        found = source.closed_graph(site)
        if found is None:
            raise InputError(
                f"{site.label}, {source.name or 'of linear_sde'}, has no graph to export; mark a "
                f"NumPy function with ss.trace, or give linear_sde a fixed dt"
            )
        trace, parameters, names = found
        values: dict[int, Any] = {}
        for index in trace.needed():
            operation, operands, value = trace.graph.nodes[index]
            if operands:
                values[index] = _folded(operation, *(values[k] for k in operands))
            elif operation == "input":
                node = self.graph.add("input", value=(names[value[0]], value[1]))
                values[index] = Symbol(self.graph, node)
            elif operation == "constant":
                values[index] = trace.graph.number(index)
            else:
                values[index] = x[value] if operation == "state" else float(parameters[value])
        self.conditions.append(values[trace.succeeds])
        return _objects([values[k] for k in trace.results])

    def trace(self, entries: Any, powers: bool = True) -> Trace:
        """Finish a graph. It fails wherever any of its sources would."""
        graph = self.graph
        succeeds: Any = 1.0
        for condition in self.conditions:
            if isinstance(condition, Symbol) or not condition:
                is_first = not isinstance(succeeds, Symbol) and succeeds
                succeeds = condition if is_first else _folded("minimum", succeeds, condition)
        results = [node_of(graph, entry) for entry in np.ravel(entries)]
        trace = Trace(graph, results, np.shape(entries), node_of(graph, succeeds))
        return simplified(trace, powers=powers)


def _folded(operation: str, *operands: Any) -> Any:
    with np.errstate(all="ignore"):
        found = record(
            operation, *(k if isinstance(k, Symbol) else np.float64(k) for k in operands)
        )
    return found if isinstance(found, Symbol) else float(found)


def _objects(entries: list[Any]) -> Array:
    array = np.empty(len(entries), object)
    for k, entry in enumerate(entries):
        array[k] = entry
    return array


def _is_zero(entry: Any) -> bool:
    return not isinstance(entry, Symbol) and entry == 0


def _dot(left: Any, right: Any) -> Any:
    pairs = zip(left, right, strict=True)
    return sum((a * b for a, b in pairs if not (_is_zero(a) or _is_zero(b))), 0.0)


def graphs_of(part: Part, site: Site, hint: int | None, by_taylor: bool, eps: float) -> PartGraphs:
    """A `jacobian` serves the Taylor rule, and any other slope is the mean's own."""
    sized = SizedPart(part, site, hint)
    part, own, n, size = sized.part, sized.site, site.space.size, sized.output.size

    def mean_at(builder: _Builder, x: list[Any]) -> Array:
        found = builder.value(part.mean, own.of("mean"), x)
        if not part.linear:
            return found
        offset = np.zeros(size) if part.offset is None else part.offset
        rows = zip(found.reshape(size, -1), offset.tolist(), strict=True)
        return _objects([_dot(row, x) + constant for row, constant in rows])

    def traced(entries: Callable[[_Builder, list[Any]], Any]) -> Trace:
        builder = _Builder()
        return builder.trace(entries(builder, builder.leaves("state", own.n)))

    def slope(builder: _Builder, x: list[Any]) -> Array:
        seeds, still = builder.leaves("seed", own.n), x[:n] + [0.0] * own.noise_size
        if by_taylor and part.jacobian:
            rows = builder.value(part.jacobian, own.of("jacobian", strict=False), still)
            return _objects([_dot(row, seeds) for row in rows.reshape(size, -1)])
        results = [node_of(builder.graph, entry) for entry in mean_at(builder, x)]
        rates = {("state", k): seed for k, seed in enumerate(seeds)}
        found = pushed_forward(builder.graph, results, rates)
        return _objects([Symbol(builder.graph, node) for node in found])

    noises = _Builder()
    factor, is_lower = _noise(noises, sized, eps)
    name = part.mean.name or ("a matrix" if part.linear else "a ready model")
    graphs = traced(mean_at), traced(slope), noises.trace(factor)
    return PartGraphs(name, *graphs, is_lower, sized.output, own.noise_size, part.gate)


def _noise(builder: _Builder, sized: SizedPart, eps: float) -> tuple[Array, bool]:
    site, blocks, is_lower = sized.of_noise, [], True
    x = builder.leaves("state", site.n)
    for block, (rows, form, _, bound) in zip(sized.part.noises, sized.bind_noises(), strict=True):
        entries = builder.value(block.source, site.of(block.form, strict=False), x)
        if form in ("std", "variance"):
            if form == "std" and bound.source.uses_state:
                entries = _objects([_folded("absolute", entry) for entry in entries])
            builder.conditions += [_folded("less_equal", 0.0, entry) for entry in entries]
            factor = np.zeros((rows, rows), object)
            for i in range(rows):
                entry = entries[i % len(entries)]
                factor[i, i] = entry if form == "std" else _folded("sqrt", entry)
        else:
            factor = entries.reshape(rows, -1)
            if form == "cov":
                factor = _cholesky(builder, factor, eps)
            elif form == "chol":
                builder.conditions += [
                    _folded("equal", k, 0.0) for k in factor[np.triu_indices(rows, 1)]
                ]
            is_lower &= form == "cov"
        blocks.append(factor)
    rows, columns = np.sum([block.shape for block in blocks], axis=0)
    whole, i, j = np.zeros((rows, columns), object), 0, 0
    for factor in blocks:
        whole[i : i + factor.shape[0], j : j + factor.shape[1]] = factor
        i, j = i + factor.shape[0], j + factor.shape[1]
    if is_lower or any(isinstance(entry, Symbol) for entry in whole.flat):
        return whole, is_lower
    return triangles(np.array(whole, float)[None])[0], True


def _cholesky(builder: _Builder, cov: Array, eps: float) -> Array:
    """A pivot within rounding of zero gives a zero column. It fails if `cov` is no covariance."""
    n = len(cov)
    chol, slack = np.zeros((n, n), object), 8 * n * eps
    for j, i in itertools.combinations_with_replacement(range(n), 2):
        rest, scale = cov[i, j] - _dot(chol[i, :j], chol[j, :j]), cov[i, i] * cov[j, j]
        if i == j:
            builder.conditions.append(_folded("less_equal", -slack * cov[j, j], rest))
            counts = _folded("less", slack * cov[j, j], rest)
            chol[j, j] = _folded("where", counts, _folded("sqrt", rest), 0.0)
            continue
        skew, lost = cov[i, j] - cov[j, i], _folded("where", counts, 0.0, rest)
        builder.conditions.append(
            _folded("less_equal", skew * skew + lost * lost, 4 * slack * scale)
        )
        if not _is_zero(rest):
            chol[i, j] = _folded("where", counts, _folded("divide", rest, chol[j, j]), 0.0)
    return chol
