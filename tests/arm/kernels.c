/* The native kernels against plain loops and the C library, with no Python, so that an emulator can
 * run them: in both precisions and layouts, and at sizes on both sides of those that are unrolled.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dispatch.h"
#include "program.h"

static const slr_kernels *kernels;
static int single, lanes, checks, failures;
static void *scratch;

#define EACH(i, count) for (int i = 0; i < (count); i++)
#define AT(m, i, j) slr_get(&(m), i, j, lane)

static double draw(void) { return 2.0 * rand() / RAND_MAX - 0.9; }

static void expect(const char *what, double found, double expected) {
    checks++;
    if (fabs(found - expected) <= (single ? 1e-4 : 1e-12) * (1 + fabs(expected))) return;
    if (failures++ < 20)
        printf("%s, %d lanes, single %d: %g for %g\n", what, lanes, single, found, expected);
}

static slr_matrix zeros(int rows, int cols) {
    const int width = kernels->width, column = (rows * lanes + width - 1) / width * width;
    const size_t bytes = (((size_t)column * cols + width) * slr_itemsize(single) + 63) / 64 * 64;
    return (slr_matrix){
        memset(aligned_alloc(64, bytes), 0, bytes), rows, cols, lanes, single, lanes, column};
}

static slr_matrix by_rows(int rows, int cols) {
    slr_matrix m = zeros(rows * cols, 1);
    m.rows = rows, m.cols = cols, m.row_step = (ptrdiff_t)cols * lanes, m.col_step = lanes;
    return m;
}

static slr_matrix drawn(int rows, int cols, int lower) {
    slr_matrix m = zeros(rows, cols);
    EACH(lane, lanes)
    EACH(i, rows) EACH(j, lower ? i + 1 : cols)
        slr_put(&m, i, j, lane, lower && i == j ? 2 + draw() : draw() / 2);
    return m;
}

static slr_matrix copied(slr_matrix m) {
    slr_matrix out = zeros(m.rows, m.cols);
    kernels->copy(&out, &m);
    return out;
}

/* Entry (i, j) of a b'. */
static double gram(slr_matrix a, slr_matrix b, int i, int j, int lane) {
    double total = 0;
    EACH(k, a.cols) total += AT(a, i, k) * AT(b, j, k);
    return total;
}

static void lemma(int n, int m) {
    slr_matrix N = drawn(m, m, 1), B = drawn(m, n, 0), S = copied(N), T = copied(N),
               spoilt = copied(B);
    slr_matrix K = zeros(n, m), C = zeros(n, n), y = drawn(m, 1, 0), z = copied(y),
               back = zeros(m, 1);
    kernels->absorb(&T, &B, NULL, scratch);
    kernels->invert(&S, &spoilt, &K, &C, scratch);
    kernels->solve(&z, &S, scratch);
    kernels->multiply(&back, NULL, &S, &z, SLR_LEFT_LOWER);
    EACH(lane, lanes) {
        EACH(i, m) EACH(j, m) {
            expect("absorb", gram(T, T, i, j, lane),
                   gram(N, N, i, j, lane) + gram(B, B, i, j, lane));
            expect("invert's marginal", AT(S, i, j), AT(T, i, j));
        }
        EACH(i, m) EACH(j, n) expect("invert's gain", gram(S, K, i, j, lane), AT(B, i, j));
        EACH(i, n)
        EACH(j, n) expect("invert's rest", gram(K, K, i, j, lane) + gram(C, C, i, j, lane), i == j);
        EACH(i, m) expect("solve and multiply", AT(back, i, 0), AT(y, i, 0));
    }
}

/* Of the identity, whose regression gives the Gaussian back. */
static void corollary(int n) {
    const slr_points rule = {2 * n, 0, 0, NULL, NULL, NULL, sqrt(n), 1, 0};
    slr_matrix mean = drawn(n, 1, 0), L = drawn(n, n, 1), Q = drawn(n, n, 1),
               points = by_rows(n, 2 * n);
    slr_matrix value = zeros(n, 1), B = zeros(n, n), residual = zeros(n, n);
    const slr_belief next = {zeros(n, 1), zeros(n, n), {0}};
    kernels->spread(&points, &mean, &L, &rule);
    expect("regress", kernels->regress(&value, &B, &residual, &points, &rule), 1);
    const int whole = kernels->predict(&next, &Q, &points, &rule, 1e-6, scratch);
    if (!single && n <= 6) expect("an ordinary prediction is taken whole", whole, 1);
    EACH(lane, lanes) EACH(i, n) {
        expect("regress's value", AT(value, i, 0), AT(mean, i, 0));
        EACH(j, n) expect("regress's slope", AT(B, i, j) + fabs(AT(residual, i, j)), AT(L, i, j));
        EACH(j, whole ? n : 0)
        expect("predict", gram(next.chol, next.chol, i, j, lane),
               gram(L, L, i, j, lane) + gram(Q, Q, i, j, lane));
    }
}

static void rotations(void) {
    const slr_indices at = {1, (const int[]){0}};
    slr_matrix chart = drawn(4, 1, 0), e = drawn(3, 1, 0), moved = zeros(4, 1), back = zeros(3, 1);
    kernels->standardise(&chart, &chart, &at);
    kernels->lift(&moved, &e, &chart, &at);
    kernels->flatten(&back, &moved, &chart, &at);
    EACH(lane, lanes) {
        double cosine = 0, square = 0;
        EACH(i, 4) cosine += AT(moved, i, 0) * AT(chart, i, 0);
        EACH(i, 3)
        square += AT(e, i, 0) * AT(e, i, 0),
            expect("flatten", AT(back, i, 0), AT(e, i, 0));
        expect("lift", cosine, cos(sqrt(square) / 2));
    }
}

#define CODE(name) OP_##name,
enum { SLR_VECTOR_OPERATIONS(CODE) };

/* The vector functions of a traced model. */
static void interpreter(const slr_model *model) {
    enum { POINTS = 1001 };
    static const slr_instruction code[] = {
        {OP_state, 0, 0, 0, 0, -1, 0},  {OP_state, 1, 1, 0, 0, -1, 0},
        {OP_sincos, 2, 0, 0, 3, 0, 0},  {OP_result, 0, 3, 1, 0, -1, 0},
        {OP_arctan2, 2, 0, 1, 0, 2, 0}, {OP_exp, 2, 1, 0, 0, 3, 0},
        {OP_tanh, 3, 1, 0, 0, 4, 0},    {OP_hypot, 2, 0, 1, 0, 5, 0},
        {OP_log, 3, 2, 0, 0, 6, 0},
    };
    slr_program program = {code, 9, 4, 2, 0, 0};
    static double x[2][POINTS], out[7][POINTS];
    EACH(p, POINTS) x[0][p] = 40 * draw(), x[1][p] = 9 * draw();
    while (strcmp(model->name, "program")) model++;
    expect("program", model->call(POINTS, 2, 7, x, NULL, out, &program), 1);
    EACH(p, POINTS) {
        const double a = x[0][p], b = x[1][p];
        const double wanted[] = {sin(a),  cos(a),      atan2(a, b),     exp(b),
                                 tanh(b), hypot(a, b), log(hypot(a, b))};
        EACH(k, 7) expect("a traced function", out[k][p], wanted[k]);
    }
}

int main(void) {
    const slr_build *build = slr_usable_build(0);
    scratch = aligned_alloc(64, 1 << 22);
    interpreter(build->models[0]);
    EACH(layout, 4) {
        single = layout % 2, kernels = layout / 2 ? build->many[single] : build->one[single];
        lanes = layout / 2 ? kernels->width : 1;
        expect("vectors of 128 bits", kernels->width * (int)slr_itemsize(single), 16);
        rotations();
        for (int n = 1; n < 70; n += n < 9 ? 1 : 19) {
            corollary(n);
            for (int m = 1; m < 30; m += m < 7 ? 1 : 10) lemma(n, m);
        }
    }
    printf("%d of %d checks failed\n", failures, checks);
    return failures != 0;
}
