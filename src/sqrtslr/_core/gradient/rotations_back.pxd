# Back through the steps between rotations and the rotation vectors that stand for them.

from libc.math cimport cos, sin, sqrt

from ..base.kernels cimport (
    INVERSE, NOT_BODY, NOT_WORLD, READ, TRANSPOSED, Kernels, M, Matrix, clear, get, part_of, put,
)
from ..base.problem cimport Space
from ..regress.geometry cimport clear_rotations, first_row
from ..regress.regressor cimport Regressor
from .adjoints cimport add
from .reversal cimport Reversal


cdef inline void lift_back(const Reversal* b, M adjoints, M points) noexcept nogil:
    """Each point is  q Exp(e).  Its adjoint adds to that of q, and becomes that of e."""
    cdef const Regressor* r = b.regressor
    cdef const Kernels* kernels = r.block.kernels
    cdef Matrix own, step
    cdef int p
    for p in range(adjoints.cols):
        own, step = column_of(adjoints, p), column_of(points, p)
        kernels.copy(&b.column, &own)
        kernels.reset(&b.column, NULL, &step, &r.input.rotations, &b.in_world, TRANSPOSED)
        add(&b.joint.mean, b.column, 1)
        kernels.reset(&own, NULL, &step, &r.input.rotations, NULL, TRANSPOSED)


cdef inline void flatten_back(const Reversal* b, M adjoints, M values) noexcept nogil:
    """Each value is  Log(chart^-1 p).  Its adjoint adds to the chart's, and becomes that of p.
    The chart is the last p."""
    cdef const Regressor* r = b.regressor
    cdef Matrix own, step
    cdef int p
    for p in range(adjoints.cols):
        own, step = column_of(adjoints, p), column_of(values, p)
        r.block.kernels.copy(&b.output_column, &own)
        move_chart_back(b, &b.output_column, &step)
        r.block.kernels.reset(&own, NULL, &step, &r.output.rotations, NULL, INVERSE | TRANSPOSED)
    add(&own, b.chart, 1)
    clear(&b.chart)


cdef inline void move_chart_back(const Reversal* b, M adjoint, M step) noexcept nogil:
    """The chart's share of the adjoint of a flat value, which this spoils."""
    cdef const Regressor* r = b.regressor
    r.block.kernels.reset(adjoint, NULL, step, &r.output.rotations, NULL, INVERSE)
    add_rotations(&r.output, &b.chart, adjoint, -1)


cdef inline Matrix column_of(M m, int j) noexcept nogil:
    return part_of(m, 0, j, m.rows, 1)


cdef inline void add_rotations(const Space* space, M out, M column, double times) noexcept nogil:
    cdef Matrix rows
    cdef int k
    for k in range(space.rotations.count):
        rows = part_of(out, first_row(space, k), 0, 3, 1)
        add(&rows, part_of(column, first_row(space, k), 0, 3, 1), times)


cdef inline void take_rotations(const Space* space, M out, M column) noexcept nogil:
    clear_rotations(space, out)
    add_rotations(space, out, column, 1)


cdef inline void turn_back(const Space* space, M adjoint, M left, M right, M steps,
                           M symmetry) noexcept nogil:
    """Add to the adjoint of each step e that of its reset, which is  left right'."""
    cdef double given[9]
    cdef double step[3]
    cdef double found[3]
    cdef int first, flags, a, j, k, lane
    for k in range(space.rotations.count):
        first = first_row(space, k)
        for lane in range(adjoint.lanes):
            flags = 0 if symmetry == NULL else <int>get(symmetry, k, 0, lane)
            if flags == READ | NOT_WORLD:  # whose reset is the identity
                continue
            for a in range(9):
                given[a] = 0
                for j in range(left.cols):
                    given[a] += (get(left, first + a // 3, j, lane)
                                 * get(right, first + a % 3, j, lane))
            for a in range(3):
                step[a] = get(steps, first + a, 0, lane)
            differentiate_reset(found, given, step, 1 if flags | NOT_BODY == READ | NOT_BODY else 2)
            for a in range(3):
                put(adjoint, first + a, 0, lane, get(adjoint, first + a, 0, lane) + found[a])


cdef inline void differentiate_reset(double* out, const double* given, const double* e,
                                     int k) noexcept nogil:
    """The reset is  I - c[k] [e] + c[k + 1] [e]^2:  Exp(-e) for k = 1, and J for k = 2."""
    cdef double c[6]
    cdef double axial[3]
    cdef double z = e[0] * e[0] + e[1] * e[1] + e[2] * e[2], trace = given[0] + given[4] + given[8]
    cdef double along = 0, square = -z * trace
    cdef int a, j
    fill_stumpff(c, z)
    for a in range(3):
        axial[a] = given[3 * ((a + 2) % 3) + (a + 1) % 3] - given[3 * ((a + 1) % 3) + (a + 2) % 3]
        along += e[a] * axial[a]
        out[a] = -2 * trace * e[a]
        for j in range(3):
            out[a] += (given[3 * a + j] + given[3 * j + a]) * e[j]
            square += e[a] * given[3 * a + j] * e[j]
    cdef double radial = (((k + 1) * c[k + 3] - c[k + 2]) * square
                          - (k * c[k + 2] - c[k + 1]) * along)
    for a in range(3):
        out[a] = c[k + 1] * out[a] - c[k] * axial[a] + radial * e[a]


cdef inline void fill_stumpff(double* c, double z) noexcept nogil:
    """c[k] = the sum of  (-z)^j / (2j + k)!,  whose derivative is  (k c[k + 2] - c[k + 1]) / 2."""
    cdef double[4] factorials = [1, 1, 2, 6]
    cdef int j, k
    if z > 1:
        c[0], c[1] = cos(sqrt(z)), sin(sqrt(z)) / sqrt(z)
        for k in range(4):
            c[k + 2] = (1 / factorials[k] - c[k]) / z
        return
    for k in range(4, 6):
        c[k] = 1
        for j in range(8, 0, -1):
            c[k] = 1 - z * c[k] / ((2 * j + k - 1) * (2 * j + k))
    c[4], c[5] = c[4] / 24, c[5] / 120
    for k in range(3, -1, -1):
        c[k] = 1 / factorials[k] - z * c[k + 2]
