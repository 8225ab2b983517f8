# The recursion as the bindings call it, so that it is compiled once.

from .base.arena cimport Arena
from .base.block cimport Block
from .base.codes cimport Side, Status
from .base.kernels cimport Belief, Kernels, M
from .base.problem cimport Array, Chain, Map, Rule, Space
from .regress.regressor cimport Nominal, Regressor
from .series.schedule cimport Layout
from .series.series cimport Results, Series
from .series.workspace cimport Workspace
from .state.estimate cimport Estimate
from .state.sensor cimport Sensor
from .track.state cimport Track

cdef struct Recursion:
    Status (*open_workspace)(Workspace*, const Series*, const Results*,
                             const Layout*) noexcept nogil
    void (*renew_workspace)(Workspace*) noexcept nogil
    void (*assign_tracks)(Workspace*, const Py_ssize_t*, int) noexcept nogil
    Status (*run)(Workspace*) noexcept nogil
    void (*start_at_prior)(Workspace*) noexcept nogil

    Status (*open_track)(Track*, Arena*, const Kernels*, int, bint, const Space*, const Chain*,
                         bint) noexcept nogil
    void (*open_history)(Track*, Arena*, Py_ssize_t, bint) noexcept nogil
    void (*open_regressor)(Regressor*, Arena*, Block*, Side, const Map*, const Rule*,
                           const Space*) noexcept nogil
    void (*open_sensor)(Sensor*, Arena*, Estimate*, const Map*, const Rule*, const double*,
                        int) noexcept nogil
    void (*open_shortcuts)(Sensor*, Arena*, Estimate*, const Rule*) noexcept nogil
    void (*restart)(Estimate*) noexcept nogil
    Status (*predict)(Track*, const Nominal*) noexcept nogil
    Status (*update)(Track*, const Array*, const Nominal*) noexcept nogil
    void (*commit)(Track*, Side) noexcept nogil
    const Belief* (*state_of)(Track*) noexcept nogil
    void (*start_smoothing)(Track*) noexcept nogil
    Status (*step_back)(Track*, Py_ssize_t, bint) noexcept nogil

    Status (*linearise)(Regressor*, const Belief*, const Nominal*) noexcept nogil
    Status (*regress)(Estimate*, Sensor*) noexcept nogil
    Status (*invert)(Estimate*, Sensor*, M) noexcept nogil

cdef Recursion compiled
