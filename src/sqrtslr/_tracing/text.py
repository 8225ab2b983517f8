"""A trace as JSON, which is how a pickle holds one."""

import json

from .graph import Graph, Trace


def to_text(trace: Trace) -> str:
    """Write each node as its operation, its operands and its value."""
    fields = {"nodes": trace.graph.nodes, "results": trace.results, "shape": trace.shape}
    return json.dumps(fields | {"succeeds": trace.succeeds}, separators=(",", ":"))


def from_text(text: str) -> Trace:
    """Undo `to_text`."""
    fields, graph = json.loads(text), Graph()
    for operation, operands, value in fields["nodes"]:
        graph.add(operation, *operands, value=tuple(value) if type(value) is list else value)
    return Trace(graph, fields["results"], tuple(fields["shape"]), fields["succeeds"])
