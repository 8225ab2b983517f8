"""Making a frame of the kind that was given, whose keys and times keep their types."""

import contextlib
import io
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.extras import require
from .columns import Column
from .times import read_wanted


def column_types(frame: Any, kind: str, names: list[Any]) -> dict[Any, Any]:
    """Record some columns' types. Those of Polars and Arrow are in Arrow's stable format."""
    if kind == "pandas":
        return {
            name: (frame[name] if name in frame else frame.index.get_level_values(name)).dtype
            for name in names
        }
    if kind == "polars":
        known = [name for name in names if str(frame[name].dtype) != "Object"]
        return {name: frame[name].clear().to_frame().write_ipc(None).getvalue() for name in known}
    if kind == "pyarrow":
        return {name: frame.select([name]).schema.serialize().to_pybytes() for name in names}
    return {}


def holds(kind: str, recorded: Any, times: Column) -> bool:
    """Whether a time column's type can hold other times exactly."""
    if kind == "pandas" and str(recorded) in ("object", "category"):
        return False
    try:
        written = write_frame({"at": times}, kind, None, {"at": recorded})["at"]
        return np.array_equal(read_wanted(written).values, times.values)
    except Exception:  # Each library has its own for a unit that it lacks.
        return False


def write_frame(columns: dict[Any, Column], kind: str, index: Any, types: dict[Any, Any]) -> Any:
    """Make a frame of a `kind`, which takes over the arrays."""
    arrays = {name: column.values for name, column in columns.items()}
    if kind == "dict":
        return arrays
    nw = require("narwhals", "tables", "to_frame")
    if kind == "polars":
        arrays = {name: _for_polars(values) for name, values in arrays.items()}
    frame = nw.from_dict(arrays, backend=kind)
    for name, column in columns.items():
        if column.zone is not None:
            utc = frame.get_column(name).dt.replace_time_zone("UTC")
            frame = frame.with_columns(utc.dt.convert_time_zone(column.zone))
    native = frame.to_native()
    for name in types.keys() & columns.keys():
        # Where a library has no such cast, the values are still right in the type that it chose.
        with contextlib.suppress(Exception):
            native = _cast(native, require(kind, "tables", "to_frame"), name, types[name])
    if index is not None:
        native.index = index.copy()
    return native


def _for_polars(values: Array) -> Any:
    if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] == "s":
        return values.astype(f"{values.dtype.kind}8[ms]")
    return values.tolist() if values.dtype.kind == "O" else values


def _cast(frame: Any, library: Any, name: Any, recorded: Any) -> Any:
    if library.__name__ == "polars":
        return frame.cast({name: library.read_ipc(io.BytesIO(recorded)).dtypes[0]})
    if library.__name__ == "pyarrow":
        wanted = library.ipc.read_schema(library.py_buffer(recorded)).types[0]
        return frame.set_column(frame.column_names.index(name), name, _arrow(frame[name], wanted))
    if not len(frame):  # No values say what to cast from.
        frame[name] = library.Series([], dtype=recorded)
    elif hasattr(getattr(recorded, "pyarrow_dtype", None), "index_type"):
        column = require("pyarrow", "tables", "to_frame").array(frame[name])
        frame[name] = library.arrays.ArrowExtensionArray(_arrow(column, recorded.pyarrow_dtype))
    else:
        frame[name] = frame[name].astype(recorded)
    return frame


def _arrow(column: Any, wanted: Any) -> Any:
    if hasattr(wanted, "index_type"):
        column = column.cast(wanted.value_type).dictionary_encode()
    return column.cast(wanted)
