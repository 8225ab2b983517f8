"""The C header."""


def get_include() -> str:
    raise NotImplementedError
