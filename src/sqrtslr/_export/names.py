"""Users' names as identifiers of both C and C++."""

import re
from collections.abc import Iterable

from .._base.errors import InputError

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
    char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
    constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for friend goto if inline int long mutable namespace new noexcept not
    not_eq nullptr operator or or_eq private protected public register reinterpret_cast requires
    restrict return short signed sizeof static static_assert static_cast struct switch template
    this thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned
    using virtual void volatile wchar_t while xor xor_eq
"""
_MACROS = "complex errno i386 imaginary linux math_errhandling noreturn stderr stdin stdout unix"
_OWN = "in predict real report s transition update y"
_HEADERS = """
    assert complex ctype endian errno features fenv float inttypes limits locale math setjmp signal
    stdarg stdbool stddef stdint stdio stdlib string tgmath time wchar
"""
_RESERVED = frozenset(f"{_KEYWORDS} {_MACROS} {_OWN}".split())


def checked_prefix(name: object) -> str:
    """Refuse what cannot name both the files and their functions."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name):
        raise InputError(f"name must be a C identifier that starts with a letter, got {name!r}")
    if name.lower() in f"{_KEYWORDS} {_HEADERS}".split():
        raise InputError(f"name must not be a keyword or a standard header's name, got {name!r}")
    return name


def cleaned(name: str) -> str:
    """Letters, digits and single underscores, which can neither end a comment nor start one."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "unnamed"


def identifiers(names: Iterable[str], prefix: str | None = None) -> dict[str, str]:
    """All distinct. Given the files' `prefix` they stand alone, so they must clash with nothing."""
    found: dict[str, str] = {}
    for name in names:
        word = cleaned(name)
        is_ours = word.startswith((f"{prefix}_", "sensor_"))
        if prefix and (word in _RESERVED or is_ours or not word[0].islower()):
            word = f"input_{word}"
        while word in found.values():
            word += "_2"
        found[name] = word
    return found
