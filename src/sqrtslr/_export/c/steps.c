/* ---- Lemma 1, as a prediction and as an update. One that fails changes nothing. ---- */

STEP int commit(State *s, State *next) {
    for (int i = 0, k = 0; i < DOF; i++) {
        const real variance = dot(next->chol[i], next->chol[i], i + 1);
        const int turns = ROTATIONS && (KINDS[i] == 'r' || KINDS[i] == '-');
        const real resolution = 16 * EPSILON * (turns ? 1 : next->mean[i + k]);
        if (!finite_number(variance + next->mean[i + k])) return NONFINITE;
        if (variance > 0 && variance < resolution * resolution) next->warnings |= UNRESOLVED;
        if (KINDS[i] != '.' && dot(s->chol[i], s->chol[i], i + 1) * RADIUS * RADIUS > PI * PI)
            next->warnings |= HALFTURN;
        k += i >= 2 && TURNS(KINDS[i - 2]);
    }
    *s = *next;
    return 0;
}

/* m' = centre + value,  and  L' ~ [N, B]. */
STEP int predict(State *s, const Conditional *c, const Inputs *in) {
    char used[SIDE];
    State next = *s;
    Problem problem;
    Fit fit;
    for (int i = 0; i < SIDE; i++) used[i] = 1;
    problem.state = s, problem.in = in, problem.used = used;
    if (!begin(&fit, c, &problem) || !regress(&fit, c, &problem, 0)) return UNDEFINED;
    absorb((real *)fit.noise, (real *)fit.columns, WIDE, DOF, DOF + fit.spare);
    for (int i = 0; i < DOF; i++)
        for (int j = 0; j <= i; j++) next.chol[i][j] = fit.noise[i][j];
    for (int k = 0; ROTATIONS && k < ROTATIONS; k++) next.frames[k] |= c->frames[k];
    set_mean(&next, fit.centre, fit.value);
    return commit(s, &next);
}

typedef struct {
    real L[DOF][DOF], step[DOF];
    real S[SIDE]; /* the diagonal of the innovation's factor, in its first `rows` */
    real nis;     /* infinite if a row with no noise cannot be so */
    int rows;
} Posterior;

/* [N, B; 0, L] ~ [S, 0; K, L'],  and  step = K S^-1 (y - value).  It takes a row at a time, so one
 * that is not used is just passed over. `fit.value` holds the innovation. */
STEP void condition(Posterior *post, Fit fit, const Conditional *c, const State *s,
                    const char *used, const char *exact) {
    real rounding[SIDE];
    post->nis = 0, post->rows = 0;
    for (int i = 0; i < DOF; i++) {
        post->step[i] = 0;
        for (int j = 0; j < DOF; j++) post->L[i][j] = s->chol[i][j];
    }
    for (int i = 0, k = 0; i < c->rows; k += i >= 2 && TURNS(c->kinds[i - 2]), i++) {
        rounding[i] = 0;
        if (exact[i])
            rounding[i] = 16 * EPSILON *
                          (MATH(fabs)(fit.centre[i + k]) +
                           MATH(sqrt)(dot(fit.columns[i], fit.columns[i], DOF)));
    }
    for (int i = 0; i < c->rows; i++) {
        const int p = post->rows;
        real *N = fit.noise[i], *B = fit.columns[i], K[DOF];
        if (!used[i]) continue;
        if (exact[i] &&
            dot(N + p, N + p, c->rows - p) + dot(B, B, DOF) <= rounding[i] * rounding[i]) {
            if (MATH(fabs)(fit.value[i]) > 64 * rounding[i]) post->nis = (real)INFINITY;
            continue; /* The earlier rows, or the state, already fix it. */
        }
        if (N[p] < 0)
            for (int k = i; k < c->rows; k++) fit.noise[k][p] = -fit.noise[k][p];
        for (int j = p + 1; j < c->rows; j++) {
            if (N[j] == 0) continue;
            const Givens by = givens(N[p], N[j]);
            for (int k = i; k < c->rows; k++) rotate(by, &fit.noise[k][p], &fit.noise[k][j]);
        }
        clear(K, DOF);
        for (int j = (c->rule.reach < DOF ? c->rule.reach : DOF) - 1; j >= 0; j--) {
            if (B[j] == 0) continue; /* From the last column, so that L stays lower. */
            const Givens by = givens(N[p], B[j]);
            for (int k = i; k < c->rows; k++) rotate(by, &fit.noise[k][p], &fit.columns[k][j]);
            for (int k = j; k < DOF; k++) rotate(by, &K[k], &post->L[k][j]);
        }
        const real whitened = fit.value[i] / N[p];
        for (int k = i + 1; k < c->rows; k++) fit.value[k] -= fit.noise[k][p] * whitened;
        for (int k = 0; k < DOF; k++) post->step[k] += K[k] * whitened;
        post->nis += whitened * whitened, post->S[post->rows++] = N[p];
    }
}

/* Regress on the used rows, and put the innovation in the place of the value. */
STEP int compare(Fit *fit, char *exact, const Conditional *c, Problem *problem, const real *y) {
    real away[SIDE];
    Blind blind;
    const int has_axes = ROTATIONS && !c->by_slope;
    if (has_axes) find_blind_axes(&blind, c, problem);
    if (!begin(fit, c, problem)) return 0;
    for (int i = 0; i < c->rows; i++) exact[i] = problem->used[i] && fit->noise[i][i] == 0;
    if (!regress(fit, c, problem, has_axes ? &blind : 0)) return 0;
    absorb((real *)fit->noise, (real *)fit->columns + DOF, WIDE, c->rows, fit->spare);
    minus(away, y, fit->centre, c->kinds, c->rows, problem->used);
    for (int i = 0; i < c->rows; i++) {
        /* A measured rotation's noise turns about its own axes. */
        if (TURNS(c->kinds[i])) reset((real *)fit->noise + i * SIDE, SIDE, c->rows, away + i, UNDO);
        fit->value[i] = away[i] - fit->value[i];
        if (c->kinds[i] == 'a' || c->kinds[i] == 'u') fit->value[i] = wrapped(fit->value[i]);
    }
    return 1;
}

/* Whether a sensor's noise is near the rounding of its value. */
STEP int is_too_sharp(const Fit *fit, const Conditional *c, const char *used, const char *exact) {
    for (int i = 0, k = 0; i < c->rows; k += i >= 2 && TURNS(c->kinds[i - 2]), i++) {
        const real resolution = 16 * EPSILON * fit->centre[i + k];
        const real variance = dot(fit->noise[i], fit->noise[i], i + 1);
        if (used[i] && (c->entering || !exact[i]) && variance < resolution * resolution) return 1;
    }
    return 0;
}

/* Mark the rows that are not NaN. Returns 0 for an infinity, or a quaternion that is not whole. */
STEP int find_gaps(char *used, const Conditional *c, const real *y) {
    for (int i = 0; i < c->rows; i++, y++) {
        used[i] = *y == *y;
        if (used[i] && !finite_number(*y)) return 0;
        if (!TURNS(c->kinds[i])) continue;
        for (int a = 1; a < 4; a++)
            if (used[i] ? !finite_number(y[a]) : y[a] == y[a]) return 0;
        if (dot(y, y, 4) == 0) return 0;
        used[i + 1] = used[i + 2] = used[i], i += 2, y += 3;
    }
    return 1;
}

/* Judge each part that has a gate on its own. Returns how many it has taken out of `used`. */
STEP int judge_parts(char *used, const Fit *fit, const Conditional *c, const State *s,
                     const char *exact) {
    int refused = 0;
    for (int k = 0, row = 0; k < c->count; row += c->parts[k++].rows) {
        const Part *part = c->parts + k;
        char own[SIDE];
        Posterior alone;
        if (!part->gate || !any_used(used + row, part->rows)) continue;
        for (int i = 0; i < c->rows; i++) own[i] = used[i] && row <= i && i < row + part->rows;
        condition(&alone, *fit, c, s, own, exact);
        if (!(alone.nis > part->gate[alone.rows])) continue;
        for (int i = row; i < row + part->rows; i++) used[i] = 0;
        refused++;
    }
    return refused;
}

/* A row with no noise leaves rounding where the state is now known. */
static void clean(real L[DOF][DOF], const State *before) {
    for (int i = 0; i < DOF; i++)
        if (dot(L[i], L[i], DOF) <=
            64 * EPSILON * EPSILON * dot(before->chol[i], before->chol[i], DOF))
            clear(L[i], DOF);
    triangularise(L);
}

/* The first attempt has all that is measured. A second is without the parts that were refused. */
STEP int update(State *s, const Conditional *c, const real *y, const Inputs *in, Report *report) {
    char used[SIDE], exact[SIDE];
    int refused = 0;
    State next = *s;
    Report found;
    Posterior post;
    Problem problem;
    Fit fit;
    if (!find_gaps(used, c, y)) return UNUSABLE;
    found.nis = (real)NAN, found.log_likelihood = 0, found.rejected = 0;
    for (int i = 0; i < REPORTED; i++) found.innovation[i] = (real)NAN;
    if (!any_used(used, c->rows)) {
        if (report) *report = found;
        return 0;
    }
    for (int i = 0; ROTATIONS && i < c->rows; i++)
        for (int k = 0; used[i] && k < ROTATIONS; k++)
            next.frames[k] |= c->frames[(2 * i + (i && used[i - 1])) * ROTATIONS + k];
    problem.state = &next, problem.in = in, problem.used = used;
    for (int attempt = 0; attempt <= (refused > 0) && any_used(used, c->rows); attempt++) {
        if (!compare(&fit, exact, c, &problem, y)) return UNDEFINED;
        if (is_too_sharp(&fit, c, used, exact)) next.warnings |= UNRESOLVED;
        condition(&post, fit, c, s, used, exact);
        if (post.nis != post.nis) return NONFINITE;
        if (attempt) break;
        found.nis = post.nis;
        for (int i = 0; i < c->rows; i++) found.innovation[i] = used[i] ? fit.value[i] : (real)NAN;
        refused = judge_parts(used, &fit, c, s, exact);
    }
    const int rejected = !any_used(used, c->rows) || (c->gate && post.nis > c->gate[post.rows]);
    if (!rejected && !finite_number(post.nis))
        return any_used(exact, c->rows) ? CONTRADICTED : NONFINITE;
    for (int i = 0; i < DOF && !rejected; i++)
        for (int j = 0; j <= i; j++) next.chol[i][j] = post.L[i][j];
    if (!rejected && any_used(exact, c->rows)) clean(next.chol, s);
    if (!rejected) set_mean(&next, s->mean, post.step);
    const int status = commit(s, &next);
    if (status || !report) return status;
    found.rejected = rejected || refused, found.log_likelihood = -post.nis / 2;
    for (int p = 0; p < post.rows; p++)
        found.log_likelihood -= MATH(log)(MATH(sqrt)(2 * PI) * post.S[p]);
    *report = found;
    return 0;
}
