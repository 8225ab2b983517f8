/* The additive turn-and-radar cubature filter in square-root form, with every size a constant.
 * It shows what the arithmetic alone costs, so it tests nothing and keeps only the moments. */
#include "parts.h"

typedef struct {
    double mean[N], chol[N][N], motion_chol[N][N], sensor_chol[M][M];
} Model;

const int tracks_at_once = TRACKS;

PART void predict(const Model *model, State *state)
{
    enum { POINTS = 2 * N };
    pack at[N][PACKS(POINTS)] = {0};
    UNROLLED (int i = 0; i < N; i++)
        UNROLLED (int p = 0; p < PADDED(POINTS); p++) POINT(at[i], p) = sigma_point(state, N, p, i);

    UNROLLED (int k = 0; k < PACKS(POINTS); k++) {
        const pack rate = at[RATE][k], sine = pack_sin(rate), cosine = pack_cos(rate);
        const pack vx = at[VX][k], vy = at[VY][k], inverse = 1 / rate;
        const pack along = inverse * sine, across = inverse * (1 - cosine);
        at[X][k] += along * vx - across * vy;
        at[Y][k] += across * vx + along * vy;
        at[VX][k] = cosine * vx - sine * vy;
        at[VY][k] = sine * vx + cosine * vy;
    }

    real spread[N][POINTS];
    UNROLLED (int i = 0; i < N; i++) {
        real total = POINT(at[i], 0);
        UNROLLED (int p = 1; p < POINTS; p++) total += POINT(at[i], p);
        state->mean[i] = total * (1.0 / POINTS);
        UNROLLED (int p = 0; p < POINTS; p++)
            spread[i][p] = __builtin_sqrt(1.0 / POINTS) * (POINT(at[i], p) - state->mean[i]);
        UNROLLED (int j = 0; j <= i; j++) state->chol[i][j] = REAL(model->motion_chol[i][j]);
    }
    add_columns(N, POINTS, state->chol, spread);
}

PART void update(const Model *model, State *state, const real measured[M])
{
    real innovation[M], slope[M][READ], noise[M][M];
    UNROLLED (int r = 0; r < M; r++)
        UNROLLED (int c = 0; c <= r; c++) noise[r][c] = REAL(model->sensor_chol[r][c]);
    regress_radar(state, innovation, slope, noise);
    UNROLLED (int r = 0; r < M; r++) innovation[r] = measured[r] - innovation[r];
    condition(state, innovation, slope, noise);
}

/* Filter `groups` sets of TRACKS tracks: y is (groups, rows, M), and states is (groups, rows). */
void filter(const Model *model, int groups, int rows, const real (*y)[M], State *states)
{
    for (int group = 0; group < groups; group++) {
        State state = start(model->mean, model->chol);
        for (int row = 0; row < rows; row++) {
            predict(model, &state);
            update(model, &state, *y++);
            *states++ = state;
        }
    }
}
