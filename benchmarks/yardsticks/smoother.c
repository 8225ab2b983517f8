/* The paper's iterated smoother, with a step of 1 and a process noise that depends on the turn rate.
 * It shows what the arithmetic alone costs, so it tests nothing and keeps only the moments.
 *
 * Link both builds together: one track's later regressions are the batch's, with a row in each lane. */
#include "parts.h"

typedef struct {
    double mean[N], chol[N][N], accel_std, turn_std, sensor_std[M];
} Model;

/* offset + slope x + noise e */
typedef struct {
    real offset[N], slope[N][N], noise[N][N];
} Motion;

typedef struct {
    real offset[M], slope[M][READ], noise[M][M];
} Sighting;

typedef struct {
    Motion motion;
    Sighting sighting;
} Row;

/* before = filtered + cross predicted.chol^-1 (after - predicted.mean) + rest e */
typedef struct {
    State predicted;
    real filtered[N], cross[N][N], rest[N][N];
} Link;

#define APART static __attribute__((noinline))

/* From each pair's half difference, in `slope`, to the slope itself and the offset. */
PART void solve_slope(int size, int axes, const State *about, real offset[size], real slope[size][axes])
{
    UNROLLED (int axis = axes - 1; axis >= 0; axis--) {
        const real inverse = 1 / about->chol[axis][axis];
        UNROLLED (int i = 0; i < size; i++) {
            UNROLLED (int later = axis + 1; later < axes; later++)
                slope[i][axis] -= slope[i][later] * about->chol[later][axis];
            slope[i][axis] *= inverse;
            offset[i] -= slope[i][axis] * about->mean[axis];
        }
    }
}

PART pack pick(__typeof__((pack){0} < 0) where, pack a, pack b)
{
    typedef __typeof__(where) bits;
    return (pack)((where & (bits)a) | (~where & (bits)b));
}

/* 1 / first! - x / (first + 2)! + ..., where `factorial` is first!. */
PART pack series(pack x, int first, double factorial)
{
    double terms[5];
    UNROLLED (int k = 0; k < 5; k++)
        terms[k] = 1 / factorial, factorial *= -(first + 2 * k + 1) * (first + 2 * k + 2);
    pack sum = terms[4] * x + terms[3];
    UNROLLED (int k = 2; k >= 0; k--) sum = sum * x + terms[k];
    return sum;
}

APART void regress_motion(const Model *model, const State *about, Motion *restrict out)
{
    enum { POINTS = 2 * N, POWER = N, EVEN, ODD, VALUES };
    pack at[VALUES][PACKS(POINTS)];
    UNROLLED (int i = 0; i < N; i++)
        UNROLLED (int p = 0; p < PADDED(POINTS); p++) POINT(at[i], p) = sigma_point(about, N, p, i);

    for (int k = 0; k < PACKS(POINTS); k++) {
        const pack rate = at[RATE][k], sine = pack_sin(rate), cosine = pack_cos(rate);
        const pack vx = at[VX][k], vy = at[VY][k], inverse = 1 / rate, square = rate * rate;
        const pack along = inverse * sine, across = inverse * (1 - cosine);
        at[X][k] += along * vx - across * vy;
        at[Y][k] += across * vx + along * vy;
        at[VX][k] = cosine * vx - sine * vy;
        at[VY][k] = sine * vx + cosine * vy;
        at[POWER][k] = pick(square < 0.04, series(square, 3, 6), (1 - along) * inverse * inverse);
        at[EVEN][k] = pick(square < 0.04, series(square, 2, 2), across * inverse);
        at[ODD][k] = rate * at[POWER][k];
    }

    real mean[VALUES], bend[N][N], noise[N][N] = {0};
    UNROLLED (int i = 0; i < VALUES; i++) {
        mean[i] = POINT(at[i], 0);
        UNROLLED (int p = 1; p < POINTS; p++) mean[i] += POINT(at[i], p);
        mean[i] *= 1.0 / POINTS;
    }
    /* Three averages fix the noise's covariance, whose factor is then known in closed form. */
    const real position = SQRT(2 * mean[POWER]), unit = model->accel_std / position;
    noise[X][X] = noise[Y][Y] = model->accel_std * position;
    noise[VX][X] = noise[VY][Y] = unit * mean[EVEN];
    noise[VY][X] = unit * mean[ODD], noise[VX][Y] = -noise[VY][X];
    noise[VX][VX] = noise[VY][VY] = SQRT(model->accel_std * model->accel_std -
                                         noise[VX][X] * noise[VX][X] - noise[VY][X] * noise[VY][X]);
    noise[RATE][RATE] = REAL(model->turn_std);

    UNROLLED (int i = 0; i < N; i++) {
        out->offset[i] = mean[i];
        UNROLLED (int axis = 0; axis < N; axis++) {
            const real ahead = POINT(at[i], 2 * axis), behind = POINT(at[i], 2 * axis + 1);
            out->slope[i][axis] = __builtin_sqrt(0.25 / N) * (ahead - behind);
            bend[i][axis] = __builtin_sqrt(1.0 / N) * ((ahead + behind) / 2 - mean[i]);
        }
    }
    solve_slope(N, N, about, out->offset, out->slope);
    add_columns(N, N, noise, bend);
    UNROLLED (int i = 0; i < N; i++)
        UNROLLED (int j = 0; j <= i; j++) out->noise[i][j] = noise[i][j];
}

APART void regress_sighting(const Model *model, const State *about, Sighting *restrict out)
{
    UNROLLED (int r = 0; r < M; r++)
        UNROLLED (int c = 0; c <= r; c++) out->noise[r][c] = REAL(r == c ? model->sensor_std[r] : 0);
    regress_radar(about, out->offset, out->slope, out->noise);
    solve_slope(M, READ, about, out->offset, out->slope);
}

/* Reflect [noise, slope chol; 0, chol] into [predicted.chol, 0; cross, rest]. */
PART void predict(const Motion *motion, State *state, Link *restrict link)
{
    real rows[2 * N][N];
    UNROLLED (int i = 0; i < N; i++) {
        link->filtered[i] = state->mean[i], link->predicted.mean[i] = motion->offset[i];
        UNROLLED (int j = 0; j < N; j++) {
            link->predicted.mean[i] += motion->slope[i][j] * state->mean[j];
            rows[i][j] = motion->slope[i][j] * state->chol[j][j];
            UNROLLED (int k = j + 1; k < N; k++) rows[i][j] += motion->slope[i][k] * state->chol[k][j];
            rows[N + i][j] = j > i ? REAL(0) : state->chol[i][j];
        }
    }
    UNROLLED (int top = 0; top < N; top++) {
        const real pivot = motion->noise[top][top];
        real inner[2 * N];
        UNROLLED (int row = top; row < 2 * N; row++) {
            inner[row] = rows[row][0] * rows[top][0];
            UNROLLED (int c = 1; c < N; c++) inner[row] += rows[row][c] * rows[top][c];
            if (row < N) inner[row] += motion->noise[row][top] * pivot;
        }
        const real length = SQRT(inner[top]), to_entry = 1 / length, to_weight = 1 / (pivot + length);
        state->chol[top][top] = link->predicted.chol[top][top] = length;
        UNROLLED (int row = top + 1; row < 2 * N; row++) {
            real entry = inner[row] * to_entry;
            if (row < N) {
                state->chol[row][top] = link->predicted.chol[row][top] = entry;
                entry += motion->noise[row][top];
            } else {
                link->cross[row - N][top] = entry;
            }
            UNROLLED (int c = 0; c < N; c++) rows[row][c] -= entry * to_weight * rows[top][c];
        }
    }
    UNROLLED (int i = 0; i < N; i++) {
        state->mean[i] = link->predicted.mean[i];
        UNROLLED (int j = 0; j < N; j++) link->rest[i][j] = rows[N + i][j];
    }
}

PART void update(const Sighting *sighting, State *state, const real measured[M])
{
    real innovation[M], cross[M][READ], noise[M][M];
    UNROLLED (int r = 0; r < M; r++) {
        innovation[r] = measured[r] - sighting->offset[r];
        UNROLLED (int j = 0; j < READ; j++) {
            innovation[r] -= sighting->slope[r][j] * state->mean[j];
            cross[r][j] = sighting->slope[r][j] * state->chol[j][j];
            UNROLLED (int k = j + 1; k < READ; k++) cross[r][j] += sighting->slope[r][k] * state->chol[k][j];
        }
        UNROLLED (int c = 0; c <= r; c++) noise[r][c] = sighting->noise[r][c];
    }
    condition(state, innovation, cross, noise);
}

PART void step_back(const Link *link, const State *after, State *restrict before)
{
    /* Row i of predicted.chol^-1 [after.chol, after.mean - predicted.mean]. */
    real whitened[N][N + 1], columns[N][2 * N], chol[N][N] = {0};
    UNROLLED (int i = 0; i < N; i++) {
        const real inverse = 1 / link->predicted.chol[i][i];
        UNROLLED (int j = 0; j <= N; j++) {
            if (i < j && j < N) continue;
            real rest = j < N ? after->chol[i][j] : after->mean[i] - link->predicted.mean[i];
            UNROLLED (int k = j % N; k < i; k++) rest -= link->predicted.chol[i][k] * whitened[k][j];
            whitened[i][j] = rest * inverse;
        }
    }
    UNROLLED (int i = 0; i < N; i++) {
        real mean = link->filtered[i];
        UNROLLED (int j = 0; j < N; j++) {
            mean += link->cross[i][j] * whitened[j][N];
            columns[i][j] = link->rest[i][j], columns[i][N + j] = link->cross[i][j] * whitened[j][j];
            UNROLLED (int k = j + 1; k < N; k++) columns[i][N + j] += link->cross[i][k] * whitened[k][j];
        }
        before->mean[i] = mean;
    }
    add_columns(N, 2 * N, chol, columns);
    UNROLLED (int i = 0; i < N; i++)
        UNROLLED (int j = 0; j < N; j++) before->chol[i][j] = chol[i][j];
}

/* One track's regressions about `states`, which has one for the prior's time too. */
void regress_ahead(const Model *model, int rows, const double *states, double *regressions);

#ifdef BATCH
#define SMOOTH smooth_batch
const int tracks_at_once = TRACKS;

void regress_ahead(const Model *model, int rows, const double *states, double *regressions)
{
    enum { STATE = sizeof(State) / sizeof(real), ROW = sizeof(Row) / sizeof(real) };
    union { State state; pack entries[STATE]; } before, after;
    union { Row row; pack entries[ROW]; } found = {0};
    for (int first = 0; first < rows; first += LANES) {
        const double *own[LANES];
        for (int lane = 0; lane < LANES; lane++)
            own[lane] = states + STATE * (first + lane < rows ? first + lane : rows - 1);
        for (int k = 0; k < STATE; k++)
            UNROLLED (int lane = 0; lane < LANES; lane++) before.entries[k][lane] = own[lane][k];
        for (int k = 0; k < N + N + READ; k++) /* as far as the radar reads */
            UNROLLED (int lane = 0; lane < LANES; lane++) after.entries[k][lane] = own[lane][STATE + k];
        regress_motion(model, &before.state, &found.row.motion);
        regress_sighting(model, &after.state, &found.row.sighting);
        for (int lane = 0; lane < LANES && first + lane < rows; lane++)
            for (int k = 0; k < ROW; k++) regressions[ROW * (first + lane) + k] = found.entries[k][lane];
    }
}
#else
#define SMOOTH smooth_one
#endif

/* y is (groups, rows, M), and states is (groups, rows + 1), from the prior's time on. */
void SMOOTH(const Model *model, int groups, int rows, int passes, const real (*y)[M], State *states)
{
    Link links[rows];
    Row ahead[TRACKS == 1 ? rows : 1];
    for (int group = 0; group < groups; group++, y += rows, states += rows + 1)
        for (int pass = 0; pass < passes; pass++) {
            const int is_ahead = TRACKS == 1 && pass > 0;
            State state = start(model->mean, model->chol);
            if (is_ahead) regress_ahead(model, rows, (const double *)states, (double *)ahead);
            for (int row = 0; row < rows; row++) {
                Row *own = &ahead[is_ahead ? row : 0];
                if (!is_ahead) regress_motion(model, pass ? &states[row] : &state, &own->motion);
                predict(&own->motion, &state, &links[row]);
                if (!is_ahead) regress_sighting(model, pass ? &states[row + 1] : &state, &own->sighting);
                update(&own->sighting, &state, y[row]);
            }
            states[rows] = state;
            for (int row = rows - 1; row >= 0; row--) step_back(&links[row], &states[row + 1], &states[row]);
        }
}
