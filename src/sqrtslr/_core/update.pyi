class Outcome:
    nis: float
    log_likelihood: float
    rejected: bool
    _numbers: bytes
    _size: int
    _single: bool
    def _set_scores(self, nis: float, log_likelihood: float, rejected: bool) -> None: ...
