"""A vehicle that maps trees as it drives. Its state is its pose, and then each tree's place."""

import numpy as np

import sqrtslr as ss

ODOMETRY_STD, SIGHT_STD = np.array([1e-2, 2e-3, 2e-3]), np.sqrt(0.4)


def turned(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@ss.trace
def drive(x, w, step):
    step = step + w
    return np.append(x[:2] + turned(x[2]) @ step[:2], x[2] + step[2])


@ss.trace
def sight(x):
    return (x[3:] - x[:2]) @ turned(x[2])


@ss.trace
def plant(x, seen):
    return x[:2] + turned(x[2]) @ seen


NEW_TREE = ss.Conditional(plant, std=SIGHT_STD, on=[0, 1, 2])
MODEL = ss.Model(
    ss.Gaussian([0, 0, 0], std=0),
    ss.Conditional(drive, std=ODOMETRY_STD, additive=False, on=[0, 1, 2], angles=[2]),
    ss.Conditional(sight, std=SIGHT_STD, on="which"),
)


def read(path):
    """Pairs of None and a step, or of a tree and where it was seen."""
    lines = map(str.split, path.read_text().splitlines())
    return [
        (None, np.array(line[3:6], float))
        if line[0] == "ODOMETRY"
        else (line[2], np.array(line[3:5], float))
        for line in lines
    ]


def mapped(rows, **options):
    """The filter at the end, and each update's NIS."""
    live, trees, nis = ss.Filter(MODEL, rule=ss.rules.Taylor(), **options), {}, []
    for tree, values in rows:
        if tree is None:
            live.predict(step=values)
        elif tree in trees:
            nis.append(live.update(values, which=trees[tree]).nis)
        else:
            trees[tree] = np.r_[0:3, live.augment(NEW_TREE, seen=values)]
    return live, nis
