"""The paper's figure: errors in position, velocity and turn rate."""

import numpy as np
from matplotlib.figure import Figure

# The curves coincide, so each is narrower than the one that it covers.
STYLES = {
    ("downdating", "float64"): {"color": "#E69F00", "linewidth": 6.0},
    ("sqrtslr", "float64"): {"color": "#0072B2", "linewidth": 3.2},
    ("sqrtslr", "float32"): {"color": "#111111", "linewidth": 1.0},
    ("downdating", "float32"): {"color": "#CC3311", "linewidth": 1.0},
}


def draw(curves, tracks):
    """Plot, for each method and precision, a dictionary of errors of shape (finished, T)."""
    figure = Figure(figsize=(7.5, 7.5), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    for key, style in STYLES.items():
        for panel, (name, errors) in zip(panels, curves[key].items(), strict=True):
            label, steps = ", ".join(key), np.arange(1, errors.shape[1] + 1)
            if len(errors) < tracks:
                label += f": {tracks - len(errors)} of {tracks} trials fail"
            if not len(errors):
                panel.plot([], [], "x", color=style["color"], label=label)
                continue
            panel.plot(steps, errors.T, color=style["color"], linewidth=0.5, alpha=0.035, zorder=1)
            mean = errors.mean(axis=0)
            panel.plot(steps, mean, label=label, **style)
            panel.set(ylabel=name, xlim=(1, steps[-1]), ylim=(0, 2 * mean.max()))
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("step")
    panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    figure.align_ylabels()
    figure.suptitle(f"Smoothing errors: the mean (solid) of {tracks} trials (faint)")
    return figure
