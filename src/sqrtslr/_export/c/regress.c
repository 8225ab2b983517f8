/* ---- Corollary 1. With x = m + L u,  v | u ~ N(centre + value + B u, N N'). ---- */

typedef struct {
    real centre[SIDE + SIDE / 3], value[SIDE];
    real columns[SIDE][WIDE]; /* B, and after it `spare` more columns of the noise */
    real noise[SIDE][SIDE];   /* lower */
    int spare;
} Fit;

/* A sensor's points leave out the turn about an axis that it cannot see: e - axis (free' e). */
typedef struct {
    real axis[DOF], free[DOF];
} Blind;

/* What a regression reads. `factor` is that of the state and w together. */
typedef struct {
    const State *state;
    const Inputs *in;
    const char *used;
    real factor[JOINT][JOINT];
} Problem;

STEP int any_used(const char *used, int rows) {
    for (int i = 0; i < rows; i++)
        if (used[i]) return 1;
    return 0;
}

/* Point p's step from the mean. Returns its weight. The last point is the centre. */
STEP real place(real *step, const Rule *rule, const Problem *problem, int p) {
    clear(step, JOINT);
    if (p == rule->points) return rule->centre;
    if (rule->nodes) {
        const real *node = rule->nodes + p * (rule->reach + 1);
        for (int i = 0; i < JOINT; i++) step[i] = dot(problem->factor[i], node + 1, rule->reach);
        return node[0];
    }
    const real signed_radius = p % 2 ? -rule->radius : rule->radius;
    for (int i = 0; i < JOINT; i++) step[i] = signed_radius * problem->factor[i][p / 2];
    return 1 / (2 * rule->radius * rule->radius);
}

/* Each part's own noise, averaged over the points. That of a w goes into the factor. */
STEP int find_noises(Fit *fit, const Conditional *c, Problem *problem) {
    const Part *part = c->parts, *end = part + c->count;
    for (int row = 0, w = DOF; part < end; w += part->entering, row += part->rows, part++) {
        const int rows = part->entering ? part->entering : part->rows;
        real T[SIDE][SIDE], G[SIDE * NOISES], step[JOINT], x[SIZE];
        if (!any_used(problem->used + row, part->rows)) continue;
        for (int i = 0; i < rows; i++) clear(T[i], rows);
        for (int p = part->varies ? 0 : c->rule.points; p <= c->rule.points; p++) {
            const real weight = part->varies ? place(step, &c->rule, problem, p) : 1;
            if (weight == 0) continue;
            if (part->varies) plus(x, problem->state->mean, step, KINDS, DOF);
            if (!part->noise(part->varies ? x : problem->state->mean, problem->in, G)) return 0;
            for (int e = 0; part->varies && e < rows * part->columns; e++)
                G[e] *= MATH(sqrt)(weight);
            if (part->varies || !part->lower)
                absorb((real *)T, G, part->columns, rows, part->columns);
        }
        for (int i = 0; i < rows; i++) {
            real *to = part->entering ? &problem->factor[w + i][w] : &fit->noise[row + i][row];
            for (int j = 0; j <= i; j++)
                to[j] = part->varies || !part->lower ? T[i][j] : G[i * rows + j];
        }
    }
    return 1;
}

/* The parts' means at (x, w); or if there is a dx, their derivatives along (dx, w). */
STEP int evaluate(real *out, const Conditional *c, const Problem *problem, const real *x,
                  const real *dx, const real *w) {
    const char *used = problem->used;
    for (const Part *part = c->parts; part < c->parts + c->count; part++) {
        if (!any_used(used, part->rows))
            clear(out, part->size);
        else if (!(dx ? part->slope(x, dx, w, problem->in, out)
                      : part->mean(x, w, problem->in, out)))
            return 0;
        out += part->size, used += part->rows, w += part->entering;
    }
    return 1;
}

/* The derivative along a step, at an x where the conditional has the value `centre`. */
STEP int slope_along(real *out, const Conditional *c, const Problem *problem, const real *x,
                     const real *centre, const real *step) {
    real dx[SIZE], change[SIDE + SIDE / 3];
    plus_slope(dx, x, step, KINDS, DOF);
    if (!evaluate(change, c, problem, x, dx, step + DOF)) return 0;
    minus_slope(out, change, centre, c->kinds, c->rows, problem->used);
    return 1;
}

/* Point p's value less the centre's. */
STEP int sample(real *out, const Fit *fit, const Conditional *c, const Problem *problem,
                const Blind *blind, int p) {
    real step[JOINT], x[SIZE], values[SIDE + SIDE / 3];
    place(step, &c->rule, problem, p);
    for (int i = 0; blind && i < DOF; i++) {
        if (!TURNS(KINDS[i])) continue;
        const real along = dot(blind->free + i, step + i, 3);
        for (int a = i; a < i + 3; a++) step[a] -= along * blind->axis[a];
    }
    plus(x, problem->state->mean, step, KINDS, DOF);
    if (!evaluate(values, c, problem, x, 0, step + DOF)) return 0;
    minus(out, values, fit->centre, c->kinds, c->rows, problem->used);
    return 1;
}

/* Both residuals of a pair are equal, so one column serves it. Measured from the mean of the pairs,
 * they need no negative weight. */
STEP int regress_pairs(Fit *fit, const Conditional *c, const Problem *problem, const Blind *blind) {
    const int pairs = c->rule.reach, first = DOF + c->entering;
    const real over = 1 / c->rule.radius;
    for (int j = 0; j < pairs; j++) {
        real values[2][SIDE];
        for (int side = 0; side < 2; side++)
            if (!sample(values[side], fit, c, problem, blind, 2 * j + side)) return 0;
        for (int i = 0; i < c->rows; i++) {
            fit->columns[i][j] = (values[0][i] - values[1][i]) * (over / 2);
            fit->columns[i][first + j] = (values[0][i] + values[1][i]) * (over / 2);
            fit->value[i] += fit->columns[i][first + j];
        }
    }
    for (int i = 0; i < c->rows; i++) {
        for (int j = 0; j < pairs; j++) fit->columns[i][first + j] -= fit->value[i] / (real)pairs;
        fit->value[i] *= over;
        fit->columns[i][first + pairs] = MATH(sqrt)(c->rule.gamma) * fit->value[i];
    }
    fit->spare += pairs + (c->rule.gamma > 0);
    return 1;
}

/* value = sum w a,  B = sum w a z'.  A second pass absorbs the residuals, so that none is stored.
 */
STEP int regress_nodes(Fit *fit, const Conditional *c, const Problem *problem, const Blind *blind) {
    for (int pass = 0; pass < 2; pass++) {
        for (int p = 0; p < c->rule.points; p++) {
            const real *z = c->rule.nodes + p * (c->rule.reach + 1) + 1, weight = z[-1];
            real a[SIDE];
            if (!sample(a, fit, c, problem, blind, p)) return 0;
            for (int i = 0; i < c->rows && pass == 0; i++) {
                fit->value[i] += weight * a[i];
                for (int j = 0; j < c->rule.reach; j++) fit->columns[i][j] += weight * a[i] * z[j];
            }
            for (int i = 0; i < c->rows && pass == 1; i++)
                a[i] = MATH(sqrt)(weight) *
                       (a[i] - fit->value[i] - dot(fit->columns[i], z, c->rule.reach));
            if (pass == 1) absorb((real *)fit->noise, a, 1, c->rows, 1);
        }
    }
    return 1;
}

/* Start a regression with the centre, and the conditional's own noise. */
STEP int begin(Fit *fit, const Conditional *c, Problem *problem) {
    real still[JOINT];
    clear(still, JOINT), clear(fit->value, c->rows);
    for (int i = 0; i < c->rows; i++) clear(fit->columns[i], WIDE), clear(fit->noise[i], c->rows);
    for (int i = 0; i < JOINT; i++)
        for (int j = 0; j < JOINT; j++)
            problem->factor[i][j] = i < DOF && j < DOF ? problem->state->chol[i][j] : 0;
    fit->spare = c->entering;
    return find_noises(fit, c, problem) &&
           evaluate(fit->centre, c, problem, problem->state->mean, 0, still);
}

STEP int regress(Fit *fit, const Conditional *c, const Problem *problem, const Blind *blind) {
    if (!c->by_slope) {
        if (c->rule.nodes) return regress_nodes(fit, c, problem, blind);
        return regress_pairs(fit, c, problem, blind);
    }
    for (int j = 0; j < c->rule.reach; j++) {
        real step[JOINT], column[SIDE];
        for (int i = 0; i < JOINT; i++) step[i] = problem->factor[i][j];
        if (!slope_along(column, c, problem, problem->state->mean, fit->centre, step)) return 0;
        for (int i = 0; i < c->rows; i++) fit->columns[i][j] = column[i];
    }
    return 1;
}
