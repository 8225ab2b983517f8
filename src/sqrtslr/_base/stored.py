"""Pickling as plain, versioned data under public names."""

import copyreg
from typing import Any, NoReturn

from .errors import InputError

FORMAT = 7


class Stored:
    """Pickles as a dict of `_fields()` and the format's version."""

    def _fields(self) -> dict[str, Any]:
        raise NotImplementedError

    def _restore(self, fields: dict[str, Any]) -> None:
        self.__init__(**fields)  # type: ignore[misc]

    def __reduce__(self) -> tuple[Any, ...]:
        create = copyreg.__newobj__  # type: ignore[attr-defined]
        return create, (type(self),), {"format": FORMAT, **self._fields()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = dict(state)
        version = fields.pop("format")
        if version > FORMAT:
            raise InputError(
                f"this {type(self).__name__} was stored in format {version}, but this release of "
                f"sqrtslr reads formats up to {FORMAT}; upgrade sqrtslr"
            )
        self._restore(fields)


class Immutable(Stored):
    """Sets its attributes through `vars(self)`, once."""

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")
