from enum import IntEnum

class Status(IntEnum):
    OK = 0
    NO_MEMORY = 1
    INTERRUPTED = 2
    CALLBACK_FAILED = 3
    NOT_FINITE = 4
    NEGATIVE = 5
    NOT_LOWER = 6
    NOT_SYMMETRIC = 7
    NOT_SEMIDEFINITE = 8
    BAD_MEASUREMENT = 9
    CONTRADICTION = 10
    OVERFLOWED = 11
    BAD_COUNT = 12
    BAD_ROTATION = 13
    ZERO_ROTATION = 14
    UNWRITTEN = 15
    BAD_INDEX = 16
    DECLINED = 17

class Side(IntEnum):
    TRANSITION = 0
    OBSERVATION = 1

class Role(IntEnum):
    MEAN = 0
    JACOBIAN = 1
    NOISE = 2

class Cause(IntEnum):
    SOUND = 0
    RESOLUTION = 1
    SHARP_SENSOR = 2
    CANCELLATION = 3
    ROUND_OFF = 4
    MEASURED_ROUND_OFF = 5
    NEAR_MISS = 6
    STARVED = 7
    HALF_TURN = 8

class Task(IntEnum):
    FILTER = 0
    SMOOTH = 1
    DIFFERENTIATE = 2
    SIMULATE = 3
    OBSERVE = 4

class Output(IntEnum):
    LIKELIHOOD = 0
    INNOVATIONS = 1
    FILTERED = 2
    SMOOTHED = 3
    ITERATED = 4

class Origin(IntEnum):
    OWN = 0
    COMPILED = 1
    FOREIGN = 2
    SERIAL = 3
    VECTORIZED = 4
    ONE_BY_ONE = 5

class Refusal(IntEnum):
    ACCEPTED = 0
    BAD_ALPHA = 1
    BAD_KAPPA = 2
    INDEFINITE = 3
    NEGATIVE_WEIGHT = 4
    TOO_MANY_ENTRIES = 5

class Ask(IntEnum):
    FLOW = 0
    SLOPE = 1
    NOISE_FACTOR = 2
    FLOW_BACK = 3
    SLOPE_BACK = 4
    NOISE_BACK = 5

class Ending(IntEnum):
    FOLLOWED = 0
    UNDEFINED = 1
    STALLED = 2
    TOO_LONG = 3
    ABORTED = 4
