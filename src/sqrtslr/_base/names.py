"""Public names, which are the ones that pickles and tracebacks show."""

from typing import Any


class _PublicModule(str):
    """A class's `__module__`, which reads as the public module's name.

    As a key of `sys.modules` it finds the module that defines the class, since that is where
    `inspect` looks for the source. A pickle holds the plain public name.
    """

    defined_in: str

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.defined_in)

    def __hash__(self) -> int:
        return hash(self.defined_in)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return str, (str(self),)


def publish(namespace: dict[str, Any]) -> None:
    """Make a public module the home of its classes and functions."""
    for value in (namespace[name] for name in namespace["__all__"]):
        if isinstance(value, type) and not isinstance(value.__module__, _PublicModule):
            home, line = _PublicModule(namespace["__name__"]), vars(value).get("__firstlineno__")
            home.defined_in, value.__module__ = value.__module__, home
            if line:  # Python 3.13 forgets it when the module is set.
                value.__firstlineno__ = line  # type: ignore[attr-defined]
        elif callable(value) and not isinstance(value, type):
            value.__module__ = namespace["__name__"]
