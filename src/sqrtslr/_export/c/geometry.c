/* ---- Means. A string of `kinds` has a letter for each row of a factor: '.' for a number, 'a' for
 * an angle, 'u' for one whose function never wraps it, and "r--" for a rotation. That is stored as
 * a quaternion q = (x, y, z, w), and its three rows describe the e of q Exp(e). ---- */

#define TURNS(kind) (QUATERNIONS && (kind) == 'r')

static real wrapped(real angle) {
    return MATH(fabs)(angle) > PI ? MATH(remainder)(angle, 2 * PI) : angle;
}

static void cross(real *out, const real *u, const real *v) {
    for (int a = 0; a < 3; a++)
        out[a] = u[(a + 1) % 3] * v[(a + 2) % 3] - u[(a + 2) % 3] * v[(a + 1) % 3];
}

static real sin_over(real angle) { return angle == 0 ? 1 : MATH(sin)(angle) / angle; }

/* out = p q, or with a sign of -1, the conjugate of p times q. */
static void product(real *out, const real *p, const real *q, real sign) {
    cross(out, p, q);
    for (int a = 0; a < 3; a++) out[a] = sign * (out[a] + q[3] * p[a]) + p[3] * q[a];
    out[3] = p[3] * q[3] - sign * dot(p, q, 3);
}

/* out = q Exp(e). */
static void turn(real *out, const real *q, const real *e) {
    const real half = MATH(sqrt)(dot(e, e, 3)) / 2, scale = sin_over(half) / 2;
    const real by[4] = {scale * e[0], scale * e[1], scale * e[2], MATH(cos)(half)};
    product(out, q, by, 1);
}

/* e = Log(q^-1 p), whatever their signs and lengths. */
static void turn_between(real *e, const real *p, const real *q) {
    real by[4];
    product(by, q, p, -1);
    const real sine = MATH(sqrt)(dot(by, by, 3)), angle = 2 * MATH(atan2)(sine, MATH(fabs)(by[3]));
    const real scale = sine == 0 ? 2 / by[3] : (by[3] < 0 ? -angle : angle) / sine;
    for (int a = 0; a < 3; a++) e[a] = scale * by[a];
}

/* x = mean + step. */
STEP void plus(real *x, const real *mean, const real *step, const char *kinds, int rows) {
    for (int i = 0, at = 0; i < rows; i++, at++) {
        if (TURNS(kinds[i]))
            turn(x + at, mean + at, step + i), i += 2, at += 3;
        else
            x[at] = mean[at] + step[i];
    }
}

/* step = x - mean, in the rows that are used. */
STEP void minus(real *step, const real *x, const real *mean, const char *kinds, int rows,
                const char *used) {
    clear(step, rows);
    for (int i = 0, at = 0; i < rows; i++, at++) {
        if (TURNS(kinds[i])) {
            if (used[i]) turn_between(step + i, x + at, mean + at);
            i += 2, at += 3;
        } else if (used[i]) {
            step[i] = kinds[i] == 'a' ? wrapped(x[at] - mean[at]) : x[at] - mean[at];
        }
    }
}

/* The derivative of `plus` along a step. */
STEP void plus_slope(real *dx, const real *mean, const real *step, const char *kinds, int rows) {
    for (int i = 0, at = 0; i < rows; i++, at++) {
        if (TURNS(kinds[i])) {
            const real half[4] = {step[i] / 2, step[i + 1] / 2, step[i + 2] / 2, 0};
            product(dx + at, mean + at, half, 1), i += 2, at += 3;
        } else {
            dx[at] = step[i];
        }
    }
}

/* The derivative of `minus` along dx. */
STEP void minus_slope(real *step, const real *dx, const real *mean, const char *kinds, int rows,
                      const char *used) {
    for (int i = 0, at = 0; i < rows; i++, at++) {
        if (TURNS(kinds[i])) {
            real by[4];
            product(by, mean + at, dx + at, -1);
            for (int a = 0; a < 3; a++)
                step[i + a] = used[i] ? 2 * by[a] / dot(mean + at, mean + at, 4) : 0;
            i += 2, at += 3;
        } else {
            step[i] = used[i] ? dx[at] : 0;
        }
    }
}

/* What a rotation's sensors have shown: that they read it, and in which frames no axis is blind. */
enum { READ = 1, NOT_BODY = 2, NOT_WORLD = 4, UNDO = 8 };

/* Multiply three rows by the reset for a move by e: Exp(-e) if the sensors are blind in the world,
 * I if in the body, or else the right Jacobian J. UNDO asks for J^-1. */
static void reset(real *rows, int stride, int columns, const real *e, int frames) {
    const real square = dot(e, e, 3), angle = MATH(sqrt)(square), sinc = sin_over(angle / 2);
    if (angle < EPSILON || frames == (READ | NOT_WORLD)) return;
    real first = -sinc * sinc / 2, second = (1 - sin_over(angle)) / square;
    if (frames == READ || frames == (READ | NOT_BODY))
        first = -sin_over(angle), second = sinc * sinc / 2;
    if (frames == UNDO) first = (real)0.5, second = (1 - MATH(cos)(angle / 2) / sinc) / square;
    for (int j = 0; j < columns; j++) {
        const real column[3] = {rows[j], rows[stride + j], rows[2 * stride + j]};
        real once[3], twice[3];
        cross(once, e, column), cross(twice, e, once);
        for (int a = 0; a < 3; a++) rows[a * stride + j] += first * once[a] + second * twice[a];
    }
}

/* Give a state the mean `from` + step, with angles in a half turn and unit quaternions. */
STEP void set_mean(State *s, const real *from, const real *step) {
    plus(s->mean, from, step, KINDS, DOF);
    for (int i = 0, k = 0; i < DOF; i++) {
        real *x = s->mean + i + k;
        if (KINDS[i] == 'a') *x = wrapped(*x);
        if (!TURNS(KINDS[i])) continue;
        const real scale = (x[3] < 0 ? -1 : 1) / MATH(sqrt)(dot(x, x, 4));
        for (int a = 0; a < 4; a++) x[a] *= scale;
        reset((real *)s->chol + i * DOF, DOF, i + 3, step + i, s->frames[k++]);
    }
    if (ROTATIONS) triangularise(s->chol);
}
