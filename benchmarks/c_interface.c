/* The C caller that c_interface.py times, and a model that both sides share. */
#include <math.h>
#include <sqrtslr.h>
#include <string.h>

/* A turn of one second, for the state (x, y, vx, vy, turn rate). */
int turn(int count, int n, int size, const double *x, const double *const *inputs, double *out,
         void *data) {
    for (int p = 0; p < count; p++) {
        const double vx = x[2 * count + p], vy = x[3 * count + p], rate = x[4 * count + p];
        const double c = cos(rate), s = sin(rate), ux = c * vx - s * vy, uy = s * vx + c * vy;
        out[p] = x[p] + (vx + ux) / 2;
        out[count + p] = x[count + p] + (vy + uy) / 2;
        out[2 * count + p] = ux;
        out[3 * count + p] = uy;
        out[4 * count + p] = rate;
    }
    return 1;
}

int radar(int count, int n, int size, const double *x, const double *const *inputs, double *out,
          void *data) {
    for (int p = 0; p < count; p++) {
        out[p] = sqrt(x[p] * x[p] + x[count + p] * x[count + p]);
        out[count + p] = atan2(x[count + p], x[p]);
    }
    return 1;
}

/* Filters y, rows x 2, and keeps what ss.filter keeps. `means` and `chols` start with the prior
 * and have rows + 1 rows. Without F and H the model is the turn and the radar. */
int steps(const sqrtslr_api *ss, int fused, int n, int rows, const double *F, const double *H,
          const double *q, const double *r, const double *y, double *means, double *chols,
          double *innovations, double *nis, double *log_likelihood) {
    const int bearing = 1, kind = F ? SQRTSLR_CONSTANT : SQRTSLR_STATE_FUNCTION;
    const sqrtslr_conditional transition = {
        .struct_size = sizeof transition, .n = n, .size = n,
        .mean = {.kind = kind, .constant = F, .function = turn},
        .noise = {.kind = SQRTSLR_CONSTANT, .constant = q}, .noise_form = SQRTSLR_STD};
    const sqrtslr_conditional observation = {
        .struct_size = sizeof observation, .n = n, .size = 2,
        .mean = {.kind = kind, .constant = H, .function = radar},
        .noise = {.kind = SQRTSLR_CONSTANT, .constant = r}, .noise_form = SQRTSLR_STD,
        .angle_count = !F, .angles = &bearing};
    sqrtslr_workspace *w;
    int status = ss->open(&w, &transition, &observation, NULL);
    *log_likelihood = 0;
    for (int row = 0; row < rows && !status; row++) {
        means = memcpy(means + n, means, n * sizeof(double));
        chols = memcpy(chols + n * n, chols, n * n * sizeof(double));
        if (fused)
            status = ss->step(w, NULL, NULL, means, chols, y + 2 * row);
        else if (!(status = ss->predict(w, NULL, means, chols)))
            status = ss->update(w, NULL, means, chols, y + 2 * row);
        if (status) break;
        const sqrtslr_report *report = ss->report(w);
        memcpy(innovations + 2 * row, report->innovation, 2 * sizeof(double));
        nis[row] = report->nis;
        *log_likelihood += report->log_likelihood;
    }
    ss->close(w);
    return status;
}
