# Between the flat points that a rule places, and what a map's functions take and give.
#
# A function takes quaternions, and after the state any noise w that enters it. The rule runs over
# the flat state and w together. The values are flattened in the chart of the value at the centre.

from ..base.arena cimport Arena, take, take_dirty
from ..base.block cimport new_matrix
from ..base.kernels cimport (
    TRANSPOSED, Belief, Indices, M, Matrix, by_rows, get, itemsize, part_of, put, transpose_of,
)
from ..base.problem cimport Mean
from .evaluate cimport mask_rows
from .regressor cimport Embedding, Regressor


cdef inline void open_embedding(Regressor* r, Arena* arena, size_t points) noexcept nogil:
    cdef Embedding* e = &r.embedding
    cdef int lanes = r.block.lanes, extra = r.map.noise_size, taken = r.input.size + extra
    cdef size_t cell = lanes * itemsize(r.block.single)
    e.used, e.centre = r.map.has_rotations or extra, r.centre
    if not e.used:
        return
    e.chart = new_matrix(arena, r.block, r.output.size, 1)
    e.centre = by_rows(take(arena, taken, cell), r.input.size, 1, lanes, r.block.single)
    e.points.data = take_dirty(arena, points * taken, cell)
    e.values.data = take_dirty(arena, points * r.output.size, cell)
    e.jacobian = new_matrix(arena, r.block, r.output.size, taken)
    if extra:
        e.joint.mean = new_matrix(arena, r.block, r.dimension, 1)
        e.joint.chol = new_matrix(arena, r.block, r.dimension, r.dimension)
        e.noises = new_matrix(arena, r.block, r.output.dim + extra, r.output.dim + extra)


cdef inline const Belief* joint_of(const Regressor* r, const Belief* about) noexcept nogil:
    """What the rule runs over, once `join` has been given the Gaussian."""
    return &r.embedding.joint if r.map.noise_size else about


cdef inline void join(Regressor* r, const Belief* about) noexcept nogil:
    """Start from a Gaussian. The factor of w is yet to come."""
    cdef Embedding* e = &r.embedding
    cdef Matrix part
    e.origin, e.wraps = about.stored, False
    if r.map.noise_size:
        part = part_of(&e.joint.mean, 0, 0, r.input.dim, 1)
        r.block.kernels.copy(&part, &about.mean)
        part = part_of(&e.joint.chol, 0, 0, r.input.dim, r.input.dim)
        r.block.kernels.copy(&part, &about.chol)


cdef inline void split_noises(Regressor* r) noexcept nogil:
    """Share the factor of all the noises between the output and w."""
    cdef int size = r.output.dim, n = r.input.dim, extra = r.map.noise_size
    cdef Matrix added = part_of(&r.embedding.noises, 0, 0, size, size)
    cdef Matrix entering = part_of(&r.embedding.noises, size, size, extra, extra)
    cdef Matrix place = part_of(&r.embedding.joint.chol, n, n, extra, extra)
    r.block.kernels.copy(&r.noise, &added)
    r.block.kernels.copy(&place, &entering)


cdef inline void lift_centre(Regressor* r) noexcept nogil:
    r.block.kernels.lift(&r.embedding.centre, &r.centre, &r.embedding.origin, &r.input.rotations)


cdef inline M lift_points(Regressor* r, M flat) noexcept nogil:
    """The states at some flat points, and room for the values there."""
    cdef Embedding* e = &r.embedding
    e.points = by_rows(e.points.data, r.input.size, flat.cols, flat.lanes, flat.single)
    e.values = by_rows(e.values.data, r.output.size, flat.cols, flat.lanes, flat.single)
    e.wraps |= r.block.kernels.lift(&e.points, flat, &e.origin, &r.input.rotations)
    return &e.points


cdef inline Matrix arguments_of(const Regressor* r, const Mean* mean, M flat) noexcept nogil:
    """After `lift_points`, all that one part's function takes."""
    cdef Matrix taken = r.embedding.points if r.embedding.used else flat[0], noise, place
    if mean.noise_size:
        noise = part_of(flat, r.input.dim + mean.noise_start, 0, mean.noise_size, flat.cols)
        place = part_of(&taken, taken.rows, 0, mean.noise_size, flat.cols)
        r.block.kernels.copy(&place, &noise)
        taken.rows += mean.noise_size
    return taken


cdef inline M stored_values(const Regressor* r, M flat) noexcept nogil:
    """The functions' values as they gave them, at the last points."""
    return &r.embedding.values if r.embedding.used else flat


cdef inline void flatten_values(Regressor* r, M flat, bint centred) noexcept nogil:
    """If the last point is the centre, its value becomes the chart."""
    cdef Embedding* e = &r.embedding
    cdef Matrix centre = part_of(&e.values, 0, flat.cols - 1, r.output.size, 1)
    if centred:
        r.block.kernels.standardise(&e.chart, &centre, &r.output.rotations)
    r.block.kernels.flatten(flat, &e.values, &e.chart, &r.output.rotations)


cdef inline void flatten_jacobian(Regressor* r) noexcept nogil:
    """Once the value at the centre is there, turn the functions' derivative into the slope."""
    cdef const Embedding* e = &r.embedding
    cdef Matrix by_input = transpose_of(&e.jacobian)
    cdef Matrix flat = part_of(&e.jacobian, 0, 0, r.output.dim, r.dimension)
    project(&e.jacobian, &e.values, &r.output.rotations, 2)
    project(&by_input, &e.centre, &r.input.rotations, 0.5)
    r.block.kernels.copy(&r.joint_slope, &flat)
    by_input = transpose_of(&r.slope)
    r.block.kernels.reset(&by_input, NULL, &r.centre, &r.input.rotations, NULL, TRANSPOSED)
    mask_rows(&r.caller, &r.joint_slope, 0)


cdef inline void project(M m, M quaternions, const Indices* rotations,
                         double factor) noexcept nogil:
    """Replace the four rows g of each quaternion q by the first three of  factor q^-1 g,  and
    close up the rows."""
    cdef double q[4]
    cdef double g[4]
    cdef double scale
    cdef int first, a, b, c, i, j, k, lane
    for k in range(rotations.count - 1, -1, -1):
        first = rotations.index[k]
        for lane in range(m.lanes):
            for a in range(4):
                q[a] = get(quaternions, first + a, 0, lane)
            scale = factor / (q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
            for j in range(m.cols):
                for a in range(4):
                    g[a] = scale * get(m, first + a, j, lane)
                for a in range(3):
                    b, c = (a + 1) % 3, (a + 2) % 3
                    put(m, first + a, j, lane,
                        q[3] * g[a] - g[3] * q[a] - q[b] * g[c] + q[c] * g[b])
                for i in range(first + 3, m.rows - 1):
                    put(m, i, j, lane, get(m, i + 1, j, lane))
