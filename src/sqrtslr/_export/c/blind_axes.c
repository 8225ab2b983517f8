/* ---- An axis of a rotation that none of the measured rows can see. ---- */

/* Each row's gradient along the rotation whose rows begin at `first`. */
static int gradients(real by_row[SIDE][3], const Conditional *c, const Problem *problem,
                     const real *x, int first) {
    real step[JOINT], centre[SIDE + SIDE / 3], column[SIDE];
    clear(step, JOINT);
    if (!evaluate(centre, c, problem, x, 0, step)) return 0;
    for (int a = 0; a < 3; a++) {
        step[first + a] = 1;
        if (!slope_along(column, c, problem, x, centre, step)) return 0;
        for (int i = 0; i < c->rows; i++) by_row[i][a] = column[i];
        step[first + a] = 0;
    }
    return 1;
}

static int is_seen(real by_row[SIDE][3], int rows, const real *axis, real share) {
    for (int i = 0; i < rows; i++)
        if (MATH(fabs)(dot(by_row[i], axis, 3)) > share * MATH(sqrt)(dot(by_row[i], by_row[i], 3)))
            return 1;
    return 0;
}

/* The normal of the gradients, if they span a plane and keep to it at another attitude. */
static int find_axis(real *axis, const Conditional *c, const Problem *problem, int first,
                     int frames) {
    real by_row[SIDE][3], normal[3], step[DOF], x[SIZE], most = 0, trace = 0;
    if (!gradients(by_row, c, problem, problem->state->mean, first)) return 0;
    for (int i = 0; i < c->rows; i++) {
        trace += dot(by_row[i], by_row[i], 3);
        for (int k = 0; k < i; k++) {
            cross(normal, by_row[i], by_row[k]);
            if (dot(normal, normal, 3) <= most) continue;
            most = dot(normal, normal, 3);
            for (int a = 0; a < 3; a++) axis[a] = normal[a] / MATH(sqrt)(most);
        }
    }
    if (!(most > (real)1e-6 * trace * trace)) return 0;
    if (is_seen(by_row, c->rows, axis, (real)1e-7 + 64 * EPSILON * trace / MATH(sqrt)(most)))
        return 0;
    clear(step, DOF);
    for (int a = 0; a < 3; a++) step[first + a] = (real)(12 + 2 * a) / 100, normal[a] = axis[a];
    plus(x, problem->state->mean, step, KINDS, DOF);
    if (!gradients(by_row, c, problem, x, first)) return 0;
    reset(normal, 1, 1, step + first, READ);
    return (!(frames & NOT_WORLD) && !is_seen(by_row, c->rows, normal, (real)1e-3)) ||
           (!(frames & NOT_BODY) && !is_seen(by_row, c->rows, axis, (real)1e-3));
}

/* Of u' e and v' e. */
static real covariance(const real *u, const real *v, const real (*L)[DOF]) {
    real total = 0;
    for (int j = 0; j < DOF; j++) {
        const real column[3] = {L[0][j], L[1][j], L[2][j]};
        total += dot(u, column, 3) * dot(v, column, 3);
    }
    return total;
}

/* free' e is the turn about the axis, less its regression on the turns about the other two. */
static void find_free_turn(real *free, const real *axis, const real (*L)[DOF]) {
    real other[3] = {0, 0, 0}, across[2][3], negligible = 0;
    other[MATH(fabs)(axis[0]) < MATH(fabs)(axis[1]) ? 0 : 1] = 1;
    cross(across[0], axis, other), cross(across[1], axis, across[0]);
    for (int a = 0; a < 3; a++) free[a] = axis[a], negligible += dot(L[a], L[a], DOF);
    for (int b = 0; b < 2; b++) {
        const real variance = covariance(across[b], across[b], L);
        if (!(variance > 4096 * EPSILON * EPSILON * negligible)) continue;
        const real own = covariance(free, across[b], L) / variance;
        const real next = b ? 0 : covariance(across[1], across[0], L) / variance;
        for (int a = 0; a < 3; a++)
            free[a] -= own * across[b][a], across[1][a] -= next * across[0][a];
    }
}

static void find_blind_axes(Blind *blind, const Conditional *c, const Problem *problem) {
    clear(blind->axis, DOF), clear(blind->free, DOF);
    for (int i = 0, k = 0; i < DOF; i++) {
        if (!TURNS(KINDS[i])) continue;
        const int frames = problem->state->frames[k++];
        if (frames & READ && frames != (READ | NOT_BODY | NOT_WORLD))
            if (find_axis(blind->axis + i, c, problem, i, frames))
                find_free_turn(blind->free + i, blind->axis + i, problem->state->chol + i);
    }
}
