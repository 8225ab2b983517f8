from enum import IntEnum

class Task(IntEnum):
    FILTER = 0
    SMOOTH = 1
    SIMULATE = 2
