"""Discretisation."""


def discretize() -> None:
    raise NotImplementedError
