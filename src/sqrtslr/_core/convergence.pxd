from .backward cimport Records, Smoother
from .block cimport Arena, Belief
from .estimate cimport Estimate, Sensor
from .kernels cimport Matrix

# How one lane's passes are going.
cdef struct Course:
    Py_ssize_t last_seen  # the last slot with a measurement
    double change         # in this pass, in standard deviations
    double rounding       # the change that rounding alone can cause
    double floor          # the same, from the rounding of predicted measurements
    double best
    int stalled           # passes since the change last halved
    bint damped

cdef struct Monitor:
    const Estimate* estimate
    Course* courses
    Matrix std
    Belief move, last_move
    Matrix share
    Records moves, shares  # by slot, for damping

cdef void open_monitor(Monitor* m, Arena* arena, const Estimate* e,
                       Py_ssize_t damped_slots) noexcept nogil
cdef void reset_monitor(Monitor* m) noexcept nogil
cdef void compare(Monitor* m, const Smoother* s, const Belief* about,
                  Py_ssize_t slot) noexcept nogil
cdef void relax(Monitor* m, const Smoother* s, const Belief* about, Py_ssize_t slot,
                bint first) noexcept nogil
cdef void note_sensor(Monitor* m, const Sensor* sensor) noexcept nogil
cdef bint end_pass(Course* course, double tol) noexcept nogil
