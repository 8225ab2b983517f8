/* What the yardsticks share. Each is one estimator of the turn and the radar, with every size a constant.
 *
 * With -DBATCH a `real` holds one number from each of LANES tracks, and without it from one track.
 * Factors are lower triangular and stored by rows. Needs GCC or Clang, and glibc's libmvec. */

#if defined SCALAR /* one point at a time, through <math.h> */
#define LANES 1
#elif defined __AVX512F__
#define LANES 8
#define LIBMVEC(name) __asm__("_ZGVeN8" name)
#elif defined __AVX2__
#define LANES 4
#define LIBMVEC(name) __asm__("_ZGVdN4" name)
#elif defined __aarch64__
#define LANES 2
#define LIBMVEC(name) __asm__("_ZGVnN2" name)
#else
#define LANES 2
#define LIBMVEC(name) __asm__("_ZGVbN2" name)
#endif

/* NumPy does not align its arrays to a vector. */
typedef double pack __attribute__((vector_size(8 * LANES), aligned(8)));

#ifdef SCALAR
#include <math.h>
#define pack_sin(x) ((pack){sin((x)[0])})
#define pack_cos(x) ((pack){cos((x)[0])})
#define pack_atan2(y, x) ((pack){atan2((y)[0], (x)[0])})
#else
/* Named outright: were the compiler left to find them, it might call the scalar ones unnoticed. */
pack pack_sin(pack) LIBMVEC("v_sin");
pack pack_cos(pack) LIBMVEC("v_cos");
pack pack_atan2(pack, pack) LIBMVEC("vv_atan2");
#endif

#define UNROLLED _Pragma("GCC unroll 20") for
#define PART static inline __attribute__((always_inline))

PART pack pack_sqrt(pack squares)
{
    pack roots;
    for (int lane = 0; lane < LANES; lane++) roots[lane] = __builtin_sqrt(squares[lane]);
    return roots;
}

/* A model works on packs: of one sigma point in a batch, and of several for one track. */
#ifdef BATCH
typedef pack real;
#define TRACKS LANES
#define SQRT pack_sqrt
#define POINT(packs, p) (packs)[p]
#else
typedef double real;
#define TRACKS 1
#define SQRT __builtin_sqrt
#define POINT(packs, p) (packs)[(p) / LANES][(p) % LANES]
#endif
#define PACKS(points) (((points) * TRACKS + LANES - 1) / LANES)
#define PADDED(points) (PACKS(points) * LANES / TRACKS)
#define REAL(number) ((number) - (real){0})

enum { X, Y, VX, VY, RATE, N };
enum { RANGE, BEARING, M };
enum { READ = 2 }; /* the radar reads the first two components */

typedef struct {
    real mean[N], chol[N][N];
} State;

/* Component i of point p. Pairs lie along the first `axes` columns, and the rest at the mean. */
PART real sigma_point(const State *state, int axes, int p, int i)
{
    const int axis = p / 2;
    if (axis >= axes || axis > i) return state->mean[i];
    const real reach = __builtin_sqrt(N) * state->chol[i][axis];
    return p % 2 ? state->mean[i] - reach : state->mean[i] + reach;
}

/* Make chol a factor of chol chol' + extra extra', with one Householder reflection a row. */
PART void add_columns(int size, int count, real chol[size][size], real extra[size][count])
{
    UNROLLED (int top = 0; top < size; top++) {
        real inner[N];
        UNROLLED (int row = top; row < size; row++) {
            inner[row] = chol[row][top] * chol[top][top];
            UNROLLED (int c = 0; c < count; c++) inner[row] += extra[row][c] * extra[top][c];
        }
        const real length = SQRT(inner[top]);
        const real to_entry = 1 / length, to_weight = 1 / (chol[top][top] + length);
        chol[top][top] = length;
        UNROLLED (int row = top + 1; row < size; row++) {
            const real entry = inner[row] * to_entry, weight = (chol[row][top] + entry) * to_weight;
            UNROLLED (int c = 0; c < count; c++) extra[row][c] -= weight * extra[top][c];
            chol[row][top] = entry;
        }
    }
}

PART void rotate(real cosine, real sine, real *kept, real *cleared)
{
    const real old = *kept;
    *kept = cosine * old + sine * *cleared;
    *cleared = cosine * *cleared - sine * old;
}

/* Its expected value, its cross-covariance with the whitened state, and what it adds to the noise. */
PART void regress_radar(const State *state, real value[M], real slope[M][READ], real noise[M][M])
{
    /* The points along the other columns all read as the mean does, which stands for them. */
    enum { CENTRE = 2 * READ, POINTS };
    const double pair_weight = 1.0 / N, centre_weight = 1 - READ * pair_weight;
    pack at[READ][PACKS(POINTS)] = {0}, seen[M][PACKS(POINTS)];
    UNROLLED (int i = 0; i < READ; i++)
        UNROLLED (int p = 0; p < PADDED(POINTS); p++)
            POINT(at[i], p) = sigma_point(state, READ, p, i);

    UNROLLED (int k = 0; k < PACKS(POINTS); k++) {
        seen[RANGE][k] = pack_sqrt(at[X][k] * at[X][k] + at[Y][k] * at[Y][k]);
        seen[BEARING][k] = pack_atan2(at[Y][k], at[X][k]);
    }

    /* A pair's difference is linear in the state, and its midpoint's offset adds to the noise. */
    real bend[M][READ + 1];
    UNROLLED (int r = 0; r < M; r++) {
        real middle[READ], expected = centre_weight * POINT(seen[r], CENTRE);
        UNROLLED (int axis = 0; axis < READ; axis++) {
            const real ahead = POINT(seen[r], 2 * axis), behind = POINT(seen[r], 2 * axis + 1);
            slope[r][axis] = __builtin_sqrt(pair_weight / 4) * (ahead - behind);
            middle[axis] = (ahead + behind) / 2;
            expected += pair_weight * middle[axis];
        }
        UNROLLED (int axis = 0; axis < READ; axis++)
            bend[r][axis] = __builtin_sqrt(pair_weight) * (middle[axis] - expected);
        bend[r][READ] = __builtin_sqrt(centre_weight) * (POINT(seen[r], CENTRE) - expected);
        value[r] = expected;
    }
    add_columns(M, READ + 1, noise, bend);
}

/* Clear the slope from [noise slope; 0 chol], from the right so that chol stays triangular. */
PART void condition(State *state, real innovation[M], real slope[M][READ], real noise[M][M])
{
    UNROLLED (int r = 0; r < M; r++) {
        real gain[N] = {0}, variance = noise[r][r] * noise[r][r];
        UNROLLED (int axis = READ - 1; axis >= 0; axis--) {
            variance += slope[r][axis] * slope[r][axis];
            const real length = SQRT(variance), scale = 1 / length;
            const real cosine = scale * noise[r][r], sine = scale * slope[r][axis];
            noise[r][r] = length;
            UNROLLED (int below = r + 1; below < M; below++)
                rotate(cosine, sine, &noise[below][r], &slope[below][axis]);
            UNROLLED (int i = axis; i < N; i++)
                rotate(cosine, sine, &gain[i], &state->chol[i][axis]);
        }
        const real whitened = innovation[r] / noise[r][r];
        UNROLLED (int below = r + 1; below < M; below++)
            innovation[below] -= whitened * noise[below][r];
        UNROLLED (int i = 0; i < N; i++) state->mean[i] += whitened * gain[i];
    }
}

PART State start(const double mean[N], const double chol[N][N])
{
    State state;
    UNROLLED (int i = 0; i < N; i++) {
        state.mean[i] = REAL(mean[i]);
        UNROLLED (int j = 0; j < N; j++) state.chol[i][j] = REAL(j > i ? 0 : chol[i][j]);
    }
    return state;
}
