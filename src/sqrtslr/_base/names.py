"""Public names, which are the only ones that pickles may hold."""

import pkgutil
from typing import Any

_NAMES: dict[type, str] = {}


def publish(namespace: dict[str, Any]) -> None:
    """Make a public module the home of its classes and functions.

    A class keeps its own `__module__`, which is how `inspect` finds its source.
    """
    for name in namespace["__all__"]:
        value = namespace[name]
        if isinstance(value, type):
            _NAMES[value] = f"{namespace['__name__']}:{name}"
        elif callable(value):
            value.__module__ = namespace["__name__"]


class _ByName:
    """Stands in for a class, and is unpickled as the class itself."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        # The copy module makes instances through this, with no unpickling.
        vars(self)["__new__"] = lambda _: kind.__new__(kind)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.kind(*args, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (_NAMES[self.kind],)


def by_public_name(factory: Any) -> Any:
    """Return what to pickle for a class or a function."""
    return _ByName(factory) if factory in _NAMES else factory
