"""Export a filter in float32, compile it, and hold it against `ss.filter` on the same log."""

import os
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sqrtslr as ss

# What would run on the device. It reads a step from each line, and prints the mean.
MAIN = r"""
#include <stdio.h>
#include "tracker.h"

int main(void) {
    tracker_state s;
    float dt, y[4];
    tracker_init(&s);
    while (scanf("%f %f %f %f %f", &dt, y, y + 1, y + 2, y + 3) == 5) {
        if (tracker_predict(&s, dt) || tracker_update(&s, y, NULL)) return 1;
        for (int i = 0; i < TRACKER_SIZE; i++) printf("%.9g\n", s.mean[i]);
    }
    return s.warnings;
}
"""

sensors = ss.models.stack(fix=ss.models.position(3.0), radar=ss.models.range_bearing(0.5, 0.02))
prior = ss.Gaussian([30, 12, 0, 0], std=[5, 5, 2, 2])
model = ss.Model(prior, ss.models.constant_velocity(0.3, "dt"), sensors)

dt = np.random.default_rng(0).uniform(0.05, 0.15, 600)
_, y = ss.simulate(model, 600, inputs={"dt": dt}, rng=0)
y[np.arange(600) % 10 > 0, :2] = np.nan  # a fix at every tenth step
log = "\n".join(" ".join(map(str, row)) for row in np.column_stack([dt, y]))

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    ss.export(model, folder, name="tracker", inputs={"dt": 0.1})
    (folder / "main.c").write_text(MAIN)
    command = [*os.environ.get("CC", "cc").split(), "-O2", "main.c", "tracker.c", "-lm"]
    subprocess.run([*command, "-o", "device"], cwd=folder, check=True)
    printed = subprocess.check_output(folder / "device", input=log, text=True)

expected = ss.filter(model, y, inputs={"dt": dt})
apart = np.abs(np.array(printed.split(), float).reshape(-1, 4) - expected.mean) / expected.std
print(f"the means differ by at most {apart.max():.1e} standard deviations")

plt.semilogy(dt.cumsum(), apart.max(axis=1))
plt.xlabel("time, s")
plt.ylabel("difference, standard deviations")
plt.show()
