# The codes that the core shares with Python.

cpdef enum Status:
    OK
    NO_MEMORY
    INTERRUPTED
    CALLBACK_FAILED
    NOT_FINITE
    NEGATIVE
    NOT_LOWER
    NOT_SYMMETRIC
    NOT_SEMIDEFINITE
    BAD_MEASUREMENT
    CONTRADICTION
    OVERFLOWED
    BAD_COUNT      # no whole number from 0 to the trials
    BAD_ROTATION   # a measured one is zero, or partly missing
    ZERO_ROTATION  # from a function
    UNWRITTEN      # a foreign function left a result as it was
    BAD_INDEX      # in an input that says which components a map reads
    DECLINED       # no fault: precomputed gains do not serve this block

cpdef enum Side:
    TRANSITION
    OBSERVATION

cpdef enum Role:
    MEAN
    JACOBIAN
    NOISE

# Why a result that was computed may not be right.
cpdef enum Cause:
    SOUND
    RESOLUTION          # a spread is within the rounding of its mean
    SHARP_SENSOR        # a sensor's noise is within the rounding of its prediction
    CANCELLATION        # a spread is within the rounding of the terms that gave it
    ROUND_OFF           # has piled up in a component
    MEASURED_ROUND_OFF  # or along what is measured
    NEAR_MISS           # a mode that knew a measurement exactly has won, though not to rounding
    STARVED             # a sensor with heavy tails has long had next to no weight
    HALF_TURN           # a rotation's sigma points are too far from its mean

cpdef enum Task:
    FILTER
    SMOOTH
    DIFFERENTIATE
    SIMULATE
    OBSERVE

# What an estimator returns. Each has all that the one before has, but for the innovations' factors.
cpdef enum Output:
    LIKELIHOOD
    INNOVATIONS  # with their factors, and no states
    FILTERED
    SMOOTHED
    ITERATED

# What kind of code a source runs, from the fastest.
cpdef enum Origin:
    OWN         # the package's, which has no side-effects and all its digits
    COMPILED
    FOREIGN     # may claim success and write nothing
    SERIAL      # compiled, but not safe in two threads at once
    VECTORIZED  # Python, like the next
    ONE_BY_ONE

# Why a rule cannot be used.
cpdef enum Refusal:
    ACCEPTED
    BAD_ALPHA
    BAD_KAPPA
    INDEFINITE
    NEGATIVE_WEIGHT
    TOO_MANY_ENTRIES

# What is asked of a differential equation. The last three are the pullbacks of the first.
cpdef enum Ask:
    FLOW
    SLOPE
    NOISE_FACTOR
    FLOW_BACK
    SLOPE_BACK
    NOISE_BACK

# How following one has ended.
cpdef enum Ending:
    FOLLOWED
    UNDEFINED  # a function has no finite value
    STALLED    # the substeps have shrunk to nothing
    TOO_LONG
    ABORTED
