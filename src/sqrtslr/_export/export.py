"""The public function."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from .._base import checks as check
from .._engine.outside import require_plain_model
from .._model import Model
from .._rules import Rule
from .files import Files
from .names import checked_prefix
from .plan import Plan
from .precision import check_float32


def export(
    model: Model,
    folder: str | os.PathLike[str],
    name: str = "tracker",
    dtype: DTypeLike = "float32",
    *,
    rule: Rule | None = None,
    gate: float | None = None,
    inputs: Mapping[str, Any] | None = None,
) -> tuple[Path, Path]:
    """Write a model's online filter as two files of C99, which need only ``<math.h>``.

    Parameters
    ----------
    model : Model
        Of matrices, ready models and traced functions. Anything else is refused before a file is
        written.
    folder : str or path
        It is made if need be. Files of the same name are replaced.
    name : str, default "tracker"
        Of the files, and the prefix of all that they declare.
    dtype : {"float32", "float64"}, default "float32"
        The precision of everything, the model's functions included.
    rule, gate
        As for `Filter`.
    inputs : mapping, optional
        A typical value of each input at one step. It gives the input's shape, and the point at
        which the precisions are compared. One that is left out is a number, unless a ready model
        needs more. A parameter with a default keeps it, unless it is named here.

    Returns
    -------
    header, source : pathlib.Path

    Warns
    -----
    PrecisionWarning
        If float32 moves a function's value at the prior's sigma points by more than 0.01 standard
        deviations, which for a sensor are those of its noise; or if a float32 `Filter` warns
        within 3,000 steps near the prior.
    """
    checked_prefix(name)
    plan = Plan(
        model,
        check.is_single(dtype, require_plain_model(model, "export").prior.mean),
        rule,
        gate,
        inputs,
    )
    files = Files(plan, name)
    texts = files.header(), files.source()
    if plan.single:
        check_float32(plan)
    paths = Path(folder, f"{name}.h"), Path(folder, f"{name}.c")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode("ascii"))
    return paths
