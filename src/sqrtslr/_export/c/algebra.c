/* ---- Factors. A matrix is stored by rows, and a triangle's rows are SIDE apart. ---- */

/* Each step is compiled for its own conditional, unless code size matters more. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define STEP static inline __attribute__((always_inline))
#else
#define STEP static
#endif

static int finite_number(real x) { return x - x == 0; }

STEP real dot(const real *u, const real *v, int count) {
    real total = 0;
    for (int i = 0; i < count; i++) total += u[i] * v[i];
    return total;
}

STEP void clear(real *u, int count) {
    for (int i = 0; i < count; i++) u[i] = 0;
}

/* [T, 0] ~ [T, C] by Householder's QR, so T T' gains C C'. T is lower, and C is overwritten. */
STEP void absorb(real *T, real *C, int stride, int rows, int columns) {
    for (int i = 0; i < rows; i++) {
        const real *own = C + i * stride;
        const real old = T[i * SIDE + i], square = dot(own, own, columns);
        const real rounding = 64 * EPSILON * EPSILON * dot(T + i * SIDE, T + i * SIDE, i);
        if (square <= (old == 0 ? rounding : 0)) continue; /* A zero pivot keeps a zero column. */
        const real pivot = MATH(sqrt)(old * old + square), over = 1 / pivot;
        const real over_sum = 1 / (old + pivot);
        T[i * SIDE + i] = pivot;
        for (int k = i + 1; k < rows; k++) {
            real *other = C + k * stride;
            const real before = T[k * SIDE + i];
            T[k * SIDE + i] = (old * before + dot(own, other, columns)) * over;
            const real share = (before + T[k * SIDE + i]) * over_sum;
            for (int j = 0; j < columns; j++) other[j] -= share * own[j];
        }
    }
}

/* Make a state's factor lower triangular again. */
static void triangularise(real L[DOF][DOF]) {
    real T[DOF][SIDE];
    for (int i = 0; i < DOF; i++) clear(T[i], DOF);
    absorb((real *)T, (real *)L, DOF, DOF, DOF);
    for (int i = 0; i < DOF; i++)
        for (int j = 0; j < DOF; j++) L[i][j] = T[i][j];
}

typedef struct {
    real cosine, sine;
} Givens;

/* The rotation that takes (a, b) to (length, 0). */
STEP Givens givens(real a, real b) {
    const real over = 1 / MATH(sqrt)(a * a + b * b);
    const Givens found = {a * over, b * over};
    return found;
}

STEP void rotate(Givens by, real *a, real *b) {
    const real first = *a;
    *a = by.cosine * first + by.sine * *b;
    *b = by.cosine * *b - by.sine * first;
}
