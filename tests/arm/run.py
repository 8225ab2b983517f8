"""The kernels on emulated aarch64, and an exported filter on an emulated Cortex-M4F: `make arm`."""

import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

import sqrtslr as ss

HERE = Path(__file__).resolve().parent
SOURCES = HERE.parents[1] / "src" / "csrc"
sys.path.insert(0, str(HERE.parent))
from exported import WARNINGS, Exported  # noqa: E402

PACKAGES = {
    "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
    "qemu-aarch64": "qemu-user",
    "arm-none-eabi-gcc": "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "qemu-system-arm": "qemu-system-arm",
}
MOST_CODE, MOST_STACK = 32_000, 4_000


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def aarch64(folder):
    cc = ["aarch64-linux-gnu-gcc", "-std=c11", "-O3", "-Wall", "-Wextra", "-Werror", "-I", SOURCES]
    cc += re.findall(r"'(-f[\w=-]+|--param[\w=-]+)'", (SOURCES / "meson.build").read_text())
    commands = []
    for source, single, across in product(("kernels/table.c", "models/list.c"), (0, 1), (0, 1)):
        defined = {
            "ISA": "portable",
            "BYTES": 16,
            "SINGLE": single,
            "ACROSS": across,
            "UNROLLED": 1,
        }
        flags = [f"-DSLR_{name}={value}" for name, value in defined.items()]
        if across or "kernels" in source:
            commands.append([*cc, *flags, "-c", SOURCES / source, "-o", f"{len(commands)}.o"])
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda command: run(*command, folder=folder), commands))
    rest = [HERE / "kernels.c", SOURCES / "dispatch.c", SOURCES / "interrupt.c"]
    run(*cc, *rest, *(command[-1] for command in commands), "-static", "-lm", folder=folder)
    for command in commands:
        if not re.search(
            r"fml[as]\s+v\d+\.(2d|4s)",
            run("aarch64-linux-gnu-objdump", "-d", command[-1], folder=folder),
        ):
            sys.exit(f"there is no NEON arithmetic in {command}")
    print("aarch64, with NEON:", run("qemu-aarch64", "a.out", folder=folder).strip())


def cortex_m4(folder):
    prior = ss.Gaussian(
        [*ss.quaternion.exp([0.4, -0.9, 0.3]), 0, 0, 0], std=[0.1] * 3 + [0.01] * 3, rotations=[0]
    )
    sensors = ss.models.direction(1, (0, 0, 9.81)), ss.models.direction(0.1, (0, 0.4, -0.9))
    model = ss.Model(prior, ss.models.attitude(0.005, 1e-5, 0.01), ss.models.stack(*sensors))
    gyro = 3 * np.sin(np.arange(1000)[:, None] * [0.011, 0.017, 0.023])
    y = ss.simulate(model, 1000, inputs={"gyro": gyro}, rng=0)[1]
    y[np.arange(1000) % 4 > 0, 3:] = np.nan
    rows, host = (
        np.hstack([gyro, y]).astype(np.float32),
        Exported(model, folder, "float32", "attitude"),
    )
    for row in rows:
        host.call("predict", row[:3])
        host.call("update", row[3:])
    lines = (
        ", ".join('__builtin_nanf("")' if np.isnan(k) else f"{k}f" for k in row) for row in rows
    )
    (folder / "rows.h").write_text("".join(f"{{{line}}},\n" for line in lines))

    cc = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-Os"]
    run(*cc, "-std=c99", *WARNINGS, "-c", "attitude.c", folder=folder)
    linking = [
        "-nostartfiles",
        "--specs=nano.specs",
        "-T",
        HERE / "mps2.ld",
        "-Wl,--gc-sections,-e,start",
    ]
    run(
        *cc,
        "-I.",
        HERE / "cortex_m4.c",
        "attitude.o",
        *linking,
        "-lm",
        "-o",
        "m4.elf",
        folder=folder,
    )
    code = int(
        re.search(r"\.text\s+(\d+)", run("arm-none-eabi-size", "-A", "m4.elf", folder=folder))[1]
    )
    board = ["-M", "mps2-an386", "-nographic", "-semihosting", "-kernel", "m4.elf"]
    printed = re.findall(r"^[0-9a-f]{8}$", run("qemu-system-arm", *board, folder=folder), re.M)
    stack, *words = (int(word, 16) for word in printed)
    mean, chol = np.split(np.array(words, np.uint32).view(np.float32), [7])
    turn = ss.quaternion.log(
        ss.quaternion.multiply(ss.quaternion.conjugate(host.mean[:4]), mean[:4])
    )
    gaps = np.column_stack(
        [np.append(turn, mean[4:] - host.mean[4:]), chol.reshape(6, 6) - host.chol]
    )
    gap = np.abs(gaps.T / np.linalg.norm(host.chol, axis=1)).max()
    print(
        f"Cortex-M4F: {code} bytes of code with libm, {stack} of stack, {gap:.1e} std from the host"
    )
    if not (
        code < MOST_CODE and stack <= min(MOST_STACK, host.library.ATTITUDE_STACK) and gap < 1e-3
    ):
        sys.exit("that is too much")


if __name__ == "__main__":
    if missing := [package for tool, package in PACKAGES.items() if not shutil.which(tool)]:
        sys.exit(
            f"This needs cross-compilers and emulators. On Debian:\n"
            f"  apt-get install {' '.join(missing)}"
        )
    for test in cortex_m4, aarch64:
        with tempfile.TemporaryDirectory() as folder:
            test(Path(folder))
