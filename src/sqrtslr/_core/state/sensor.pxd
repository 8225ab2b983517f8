# A sensor's measurement, how it scored, and the room for its update.

from ..base.arena cimport Arena
from ..base.block cimport new_matrix
from ..base.kernels cimport Belief, Gain, M, Matrix, Update
from ..regress.regressor cimport Regressor, Symmetry
from .estimate cimport Estimate
from .likelihood cimport Likelihood
from .student cimport Student

# How one lane's measurement fared.
cdef struct Score:
    double nis
    int observed
    int contradicted  # a component that cannot be as measured, or -1
    int near_miss     # if a rivalled mode determines some: one that only nearly agrees, or -1
    Likelihood likelihood
    bint rejected  # all of it, by any gate
    int refusals   # the parts that their own gates reject
    bint refused   # and the update in hand is to be rejected for them

# What the gates do with earlier verdicts on the same measurement.
cdef enum Gating:
    AFRESH
    ADDING       # what was rejected stays so, or iteration could cycle for ever
    PARTS_FIXED  # those on the parts stand, and the row is judged afresh
    FIXED        # all stand

# Measurements in a row that a gate has rejected.
cdef struct Streak:
    Py_ssize_t length, first_row, last_row
    Py_ssize_t longest, longest_from

# The gate of a whole row, and the state of those of its parts.
cdef struct Gates:
    bint used, of_parts
    const double* limits  # the largest NIS of a row, by how many components are observed; or NULL
    Gating gating
    char* refused         # parts x lanes
    char* hidden          # components x lanes: measured, but taken for gaps
    Belief* trials        # each part's innovation, whitened, and its factor
    Streak* streaks       # lanes x (components and then the row)

# How a measurement compared with its prediction, kept while the update is done again.
cdef struct Comparison:
    Matrix innovation, chol
    Score* scores

# Room to weigh sensors with heavy tails. A part is one of the sensors that are stacked.
cdef struct Tails:
    double* widening    # parts x lanes: what each one's noise is multiplied by, or weight^-1/2
    int* starved        # parts x lanes: its recent measurements with next to no weight
    Student* students   # each part's
    Matrix* blocks      # two squares for each, of its size
    double* shares      # room for four numbers of each component
    Score* scores       # the NIS and the likelihood
    bint corrects       # that likelihood is to be added to the weighted Gaussian one
    Matrix signal       # the innovation's factor, had the sensors no noise of their own
    Matrix unweighted   # and with every weight 1
    Matrix chol, noise, gain, rest, whitened, shift  # of one trial
    Matrix spread
    Matrix nudges, pulls, scatter  # for matching moments, with a column for each part

cdef struct MadeUp:
    double value, variance

# What a sensor with counts needs besides.
cdef struct Counts:
    bint used
    Matrix given     # the measurement, since `y` will take the sites
    MadeUp* kept     # NULL, or the sites for a later pass: rows x components x lanes
    bint recalls     # those are there
    Matrix smoothed  # the slope times the smoothed factor

# Room to fold a tall measurement into one of the state's size, whose noise is the identity.
cdef struct Fold:
    Matrix columns   # [residual, cross, innovation], in units of each row's noise
    Matrix triangle  # the factor of their transpose
    Matrix norms
    Matrix value, cross, noise, innovation, whitened
    Gain gain
    Update whole
    bint needs_gaps  # other rows are left as they are, so that their gain can become steady

cdef struct Sensor:
    Regressor regressor
    Matrix stored_y     # as it was given; the same as the flat `y` if it has no rotations
    Matrix y, innovation, whitened
    M chol              # the innovation's; NULL if it was folded, or left to a part
    Update whole        # the arguments of the kernels for a whole update
    Gain own_gain       # which those fill
    Matrix gain         # K, in an update by parts
    Matrix pivots       # of the noise
    Matrix errors       # for the round-off
    Score* scores
    Tails tails
    Counts counts
    Symmetry symmetry   # if the state has rotations
    bint measured       # something was, in some lane
    bint rivalled       # it is one mode's, so a contradiction only rules that out
    bint unresolved     # its noise has not passed the quick test of its resolution
    Gates gates
    int iterations
    Comparison first    # if it iterates, or its parts have gates
    Fold fold           # if it is tall
    Sensor* parts       # NULL, or each of a stack's sensors on its own
    Sensor* reporter    # the part that the update in hand was left to, or else itself


cdef inline Gain new_gain(Arena* arena, const Estimate* e, int size) noexcept nogil:
    cdef int n = e.space.dim
    return Gain(new_matrix(arena, e.block, size, size), new_matrix(arena, e.block, n, size),
                new_matrix(arena, e.block, n, size * e.smooths), new_matrix(arena, e.block, n, 1),
                new_matrix(arena, e.block, size, 1))


cdef inline M innovation_chol(const Sensor* sensor) noexcept nogil:
    """Before any weights."""
    return &sensor.tails.unweighted if sensor.regressor.non_gaussian else sensor.chol


cdef inline bint is_refused(const Sensor* sensor, int part, int lane) noexcept nogil:
    """Whether the part's own gate has rejected it."""
    return sensor.gates.of_parts and sensor.gates.refused[part * sensor.y.lanes + lane]


cdef inline double weight_of(const Sensor* sensor, int k, int lane) noexcept nogil:
    """Of part k."""
    if is_refused(sensor, k, lane):
        return 0
    if sensor.regressor.map.means[k].dof:
        return 1 / sensor.tails.widening[k * sensor.y.lanes + lane] ** 2
    return 1


cdef inline int part_count(const Sensor* sensor) noexcept nogil:
    return 0 if sensor.parts == NULL else sensor.regressor.map.mean_count
