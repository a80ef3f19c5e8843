"""Exported controllers on an emulated Cortex-M4F, in closed loop: flash, stack and instructions per step.

`make cortex-m4` installs the tools and runs this.
"""

import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from rig import STRICT, Plant, in_python

import fbifast as fb

from .results import Target

pytestmark = pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")), reason="run `make cortex-m4` first"
)

BOARD = Path(__file__).parent / "cortex_m4"
GCC = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]
LINK = ["-nostartfiles", "--specs=nano.specs", "-T", BOARD / "board.ld", "-Wl,--gc-sections"]
QEMU = "qemu-system-arm -machine mps2-an386 -nodefaults -nic none -display none -semihosting -icount shift=6 -kernel"
DT, STEPS = 0.01, 3000
EVERYTHING = ["x1", "x2", "x3", "x4", "w1", "w2"]
SAMPLED = {"dt": DT, "Q": 4, "R": 1, "harmonics": 5, "limits": {"u": (-20, 20)}}
# Each case's controller, and its limit on flash in bytes.
CASES = {
    "continuous": (lambda solution: fb.Controller.lqr(solution, Q=4, R=1), 4000),
    "continuous, scheduled gain": (lambda solution: fb.Controller.lqr(solution, Q=4, R=1, scheduled=True), None),
    "sampled, observer of x, internal model": (
        lambda solution: fb.SampledController(solution, measured=["x1", "x3", "w1", "w2"], **SAMPLED),
        16000,
    ),
    "sampled, observer of x and w, internal model": (
        lambda solution: fb.SampledController(solution, measured=["x1 - w1", "x3"], **SAMPLED),
        16000,
    ),
}


def output(*command):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout


def flash_bytes(code):
    """The controller's code and tables, with all that it draws from the C library."""
    exported = re.findall(r"^(it_\w+) T", output("arm-none-eabi-nm", "-P", code), re.M)
    alone = code.with_suffix(".elf")
    output(*GCC, *LINK, *(f"-Wl,-u,{name}" for name in exported), f"-Wl,-e,{exported[0]}", code, "-lm", "-o", alone)
    forbidden = re.findall(r"__aeabi_d\w+|__aeabi_\w+2d|\w*alloc\w*", output("arm-none-eabi-nm", alone))
    assert not forbidden, "double arithmetic or a heap was linked in"
    return sum(map(int, output("arm-none-eabi-size", alone).splitlines()[1].split()[:2]))


@contextmanager
def on_the_chip(image, guess, costs):
    """The `step` of the controller in `image`. Each call adds its instructions and stack to `costs`."""
    with subprocess.Popen([*QEMU.split(), image], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as qemu:
        qemu.stdin.write(np.float32(guess).tobytes())

        def step(y):
            qemu.stdin.write(np.float32(y).tobytes())
            answer = qemu.stdout.read(16)
            status, *cost = np.frombuffer(answer[4:], np.uint32)
            costs.append(cost)
            return np.frombuffer(answer[:4], np.float32), status

        try:
            yield step
        finally:
            qemu.kill()


@pytest.mark.parametrize("case", CASES)
def test_the_cart_in_closed_loop(results, tmp_path, capsys, case):
    problem, (design, limit) = fb.examples.cart_pendulum(), CASES[case]
    controller = design(fb.solve(problem, radius=2.0))
    source, _ = fb.export_c(controller, tmp_path / "it", precision="single", tol=1e-4)
    code, image = tmp_path / "it.o", tmp_path / "firmware.elf"
    output(*GCC, *STRICT, "-c", source, "-o", code)
    output(*GCC, *LINK, f"-I{tmp_path}", "-xc", BOARD / "main.c.in", "-xnone", code, "-lm", "-o", image)
    is_sampled = isinstance(controller, fb.SampledController)
    plant = Plant(problem, controller.measured if is_sampled else EVERYTHING, DT, tmp_path)
    start, guess, costs = [1.0, 0, 0, 0, 1.2, 0], [1.0, 0, 0, 0, 1.1, 0], []

    with on_the_chip(image, guess, costs) as step:
        z, u, statuses = plant.run(step, start, STEPS)

    reference = in_python(controller, guess[:4], guess[4:]) if is_sampled else lambda y: (controller(y[:4], y[4:]), 0)
    expected_z, expected_u, expected_statuses = plant.run(reference, start, STEPS)
    np.testing.assert_array_equal(statuses, expected_statuses)
    assert np.abs(z - expected_z).max() < 1e-3
    assert np.abs(u - expected_u).max() < 1e-2
    flash, (instructions, stack) = flash_bytes(code), np.max(costs, axis=0).tolist()
    results.row("cortex_m4", title=case, flash=flash, stack=stack, instructions=instructions)
    if limit:
        results.targets.append(Target(f"Flash on a Cortex-M4F: {case}", flash, "≤", limit, "code and tables", "B"))
    with capsys.disabled():
        print(f"\n{case}: {flash} bytes of flash, {stack} of stack, and at most {instructions} instructions a step")
