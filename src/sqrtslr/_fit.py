"""Fitting."""


class FitResult:
    pass


def fit() -> None:
    raise NotImplementedError
