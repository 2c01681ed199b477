"""Prove gpuquat on this machine's GPU, from a bare checkout and with no network.

It uses the Python that runs it, and installs nothing. Each step writes its output to a file as it
comes, ends within eight minutes, and goes on after a failure.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "gpu-check"

STEP_SECONDS = 8 * 60 - 20  # which leaves time to stop a command
PREPARING_SECONDS = 30 * 60  # on two slow cores
STOPPING_SECONDS = 10  # in which an interrupted command may print what it has found
_BYTES_FOR_A_PROCESS = 2 * 2**30  # of the GPU's memory, for one process of the tests

_PROBE = """
from gpuquat._backend.cuda.backend import open_device
from gpuquat._backend.machine import usable_cores
gpu = open_device(0)
gpu.check_launch()
print(usable_cores(), gpu.free_bytes(), gpu.describe())
"""
_EMULATING = """
from tests.emulator.stand_in import emulated_cuda
(context := emulated_cuda()).__enter__()
"""
# CuPy's pool would hide an access beyond one array in the block of the next.
_DOCTOR_WITHOUT_POOL = """
import cupy, sys
from gpuquat.cli import main
cupy.cuda.set_allocator(None)
sys.exit(main(["doctor", "--device", "cuda"]))
"""
_SAVE_MATRIX = """
import sys, gpuquat as gq
source, target, rows, columns = *sys.argv[1:3], *map(int, sys.argv[3:])
if source:
    gq.save(target, gq.load(source)[:rows, :columns])
else:
    factors = gq.random.normal((rows, rows - 1), 0), gq.random.normal((rows - 1, columns), 1)
    gq.save(target, factors[0] @ factors[1])
"""


class Command(NamedTuple):
    title: str
    arguments: list[str]
    weight: float = 1  # its share of the time that is left in its step


@dataclass
class Check:
    """One run. With `emulate`, the emulator stands in for the GPU, on small input."""

    out: Path
    data: Path | None
    emulate: bool
    cores: int = 1
    processes: int = 1  # for the tests

    def __post_init__(self) -> None:
        self.environment = os.environ | {
            "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]),
            "PYTHONPATH": os.pathsep.join(
                filter(None, [str(ROOT), str(BUILD / "core"), os.environ.get("PYTHONPATH")])
            ),
            "PYTHONUNBUFFERED": "1",
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",  # others' plugins may warn, which is an error
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # or JAX takes most of the GPU's memory
        }
        if self.data is not None:
            self.environment["GPUQUAT_DATA"] = str(self.data)
        self._summary = self.out / "summary.json"

    def on_gpu(self, module: str, *arguments: object) -> list[str]:
        emulator = ["tests.emulator"] if self.emulate else []
        return [sys.executable, "-m", *emulator, module, *map(str, arguments)]

    def doctor(self, *arguments: object) -> list[str]:
        return self.on_gpu("gpuquat", "doctor", "--device", "cuda", *arguments)

    # The steps.

    def build(self) -> list[Command]:
        folder = str(BUILD / "core")
        nanobind = find_spec("nanobind")
        settings = ["-DCMAKE_BUILD_TYPE=Release", f"-DPython_EXECUTABLE={sys.executable}"]
        if nanobind and nanobind.origin:  # if not, CMake says that it is missing
            settings.append(f"-Dnanobind_DIR={Path(nanobind.origin).with_name('cmake')}")
        jobs = str(self.cores)
        return [
            Command("configure the core", ["cmake", "-S", "kernels/cpu", "-B", folder, *settings]),
            Command("build the core", ["cmake", "--build", folder, "--parallel", jobs], weight=5),
            Command("compile the kernels", self.doctor("--compile"), weight=3),
        ]

    def answers(self) -> list[Command]:
        tests = [sys.executable, "-m", "pytest", "tests", "--slow", "--verbose", "--tb=short"]
        tests += ["-k", "emulated or sharing"] if self.emulate else ["-m", "gpu"]
        if find_spec("xdist"):
            tests += ["-p", "xdist.plugin", "--numprocesses", str(self.processes)]
        return [
            Command("doctor", self.doctor()),
            Command("tests", ["env", "OMP_NUM_THREADS=1", *tests], weight=4),
        ]

    def pinv(self) -> list[Command]:
        commands = []
        for name, shape in (("kodim16.png", (512, 768)), ("saylr1.mtx", (238, 238))):
            source = self.data / name if self.data and (self.data / name).exists() else None
            title, path = name if source else f"a random matrix for {name}", source
            if source is None or self.emulate:
                path, shape = BUILD / f"{name}.npy", (40, 40) if self.emulate else shape
                arguments = map(str, (source or "", path, *shape))
                saving = [sys.executable, "-c", _SAVE_MATRIX, *arguments]
                commands.append(Command(f"{title}: save {shape[0]}×{shape[1]} entries", saving))
            for method in ("auto", "qsai", "qhpi19"):
                command = self.on_gpu(
                    "gpuquat", "pinv", path, "--method", method, "--device", "cuda"
                )
                commands.append(Command(f"{title}: pinv by {method}", command))
        names = ["example1"] if self.emulate else []
        experiments = self.on_gpu("experiments", *names, "--device", "cuda", "--out", BUILD)
        return [*commands, Command("the quick experiments", experiments, weight=10)]

    def races(self) -> list[Command]:
        if self.emulate:  # it looks for the same faults at every launch
            return [Command("doctor under the emulator's checks", self.doctor())]
        toolkit = Path(os.environ.get("CUDA_PATH", "/usr/local/cuda"), "bin")
        sanitizer = shutil.which("compute-sanitizer") or str(toolkit / "compute-sanitizer")
        options = ["--error-exitcode", "1", "--target-processes", "application-only"]
        options += ["--report-api-errors", "no", "--kernel-name", "kns=2gq4cuda"]  # only ours
        doctor = [sys.executable, "-c", _DOCTOR_WITHOUT_POOL]
        return [
            Command(tool, [sanitizer, "--tool", tool, *options, *doctor], weight)
            for tool, weight in (("memcheck", 1), ("synccheck", 1), ("racecheck", 2))
        ]

    def times(self) -> list[Command]:
        sizes = ["--sizes", 9, "--batch", 2] if self.emulate else ["--sizes", 256, 1024, 4096]
        cores = [sys.executable, "-m", "experiments.benchmarks", "--quick", "cores"]
        bench = self.doctor("--bench", *sizes, "--output", self.out / "timings.json")
        return [Command("the CPU's cores", cores), Command("the GPU", bench, weight=2)]

    # Running them.

    def find_gpu(self) -> str | None:
        """Why there is no GPU that works; None if there is one."""
        code = _EMULATING + _PROBE if self.emulate else _PROBE
        try:
            done = subprocess.run(
                [sys.executable, "-c", code],
                capture_output=True,
                text=True,
                cwd=ROOT,
                env=self.environment,
                timeout=120,
            )
        except subprocess.TimeoutExpired:
            return "its first launch did not end within two minutes"
        if done.returncode:
            (self.out / "build.log").write_text(done.stderr)
            return (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
        cores, free_bytes, name = done.stdout.strip().splitlines()[-1].split(maxsplit=2)
        self.cores = int(cores)
        room = self.cores if self.emulate else int(free_bytes) // _BYTES_FOR_A_PROCESS
        self.processes = max(1, min(self.cores, room))
        self.note("device", name)
        print(name, flush=True)
        return None

    def note(self, key: str, value: object) -> None:
        """Into the summary, which keeps what earlier runs found in the other steps."""
        summary = {}
        with suppress(OSError, ValueError):
            summary = json.loads(self._summary.read_text())
        partial = self._summary.with_suffix(".part")
        partial.write_text(json.dumps(summary | {key: value}, indent=1) + "\n")
        partial.replace(self._summary)

    def run_step(self, name: str, commands: list[Command], seconds: float) -> bool:
        deadline, results = time.monotonic() + seconds, {}
        with (self.out / f"{name}.log").open("wb", buffering=0) as log:
            for position, command in enumerate(commands):
                start = time.monotonic()
                share = command.weight / sum(later.weight for later in commands[position:])
                _write(log, f"==== {name}: {command.title}\n".encode())
                outcome = self._run(command.arguments, share * (deadline - start), log)
                results[command.title] = f"{outcome} after {time.monotonic() - start:.0f} s"
                _write(log, f"==== {results[command.title]}\n".encode())
                self.note(name, results)
        return all(result.startswith("passed") for result in results.values())

    def _run(self, arguments: list[str], seconds: float, log: IO[bytes]) -> str:
        try:
            process = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                cwd=ROOT,
                env=self.environment,
                start_new_session=True,  # so that its own children can be stopped with it
            )
        except OSError as error:
            return f"FAILED to start {arguments[0]} ({error.strerror})"
        copier = threading.Thread(target=_copy_lines, args=(process.stdout, log), daemon=True)
        copier.start()
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOPPING_SECONDS)
            return "FAILED to end in its time"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            copier.join(STOPPING_SECONDS)
        return f"FAILED with exit status {status}" if status else "passed"


def _write(log: IO[bytes], line: bytes) -> None:
    log.write(line)
    if b" PASSED " not in line and not line.startswith(b"tests/") and line.strip():
        sys.stdout.buffer.write(line)  # the thousands of passed tests are only in the file
        sys.stdout.flush()


def _copy_lines(source: IO[bytes], log: IO[bytes]) -> None:
    with source:
        for line in source:
            _write(log, line)


STEPS: dict[str, Callable[[Check], list[Command]]] = {
    "answers": Check.answers,
    "pinv": Check.pinv,
    "races": Check.races,
    "times": Check.times,
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="make gpu-check ARGS=", description=__doc__)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"of {', '.join(STEPS)}; or all")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "gpu-check", metavar="DIR")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("GPUQUAT_DATA") or None,
        metavar="DIR",
        help="the folder of kodim16.png and saylr1.mtx; without it, random matrices stand in",
    )
    parser.add_argument("--emulate", action="store_true", help="rehearse on the emulator")
    parsed = parser.parse_args(arguments)
    if unknown := set(parsed.steps) - set(STEPS):
        parser.error(f"there is no step {min(unknown)}; choose from {', '.join(STEPS)}")
    for folder in (parsed.out, BUILD):
        folder.mkdir(parents=True, exist_ok=True)
    check = Check(parsed.out.resolve(), parsed.data and parsed.data.resolve(), parsed.emulate)
    start = time.monotonic()
    if reason := check.find_gpu():
        check.note("device", f"FAILED: {reason}")
        print(f"gpu-check: no GPU works with {sys.executable}: {reason}", file=sys.stderr)
        return 1

    passed = {"build": check.run_step("build", check.build(), PREPARING_SECONDS)}
    # The first step's eight minutes include the build, unless that has taken over half of them.
    seconds = max(STEP_SECONDS - (time.monotonic() - start), STEP_SECONDS / 2)
    for name in parsed.steps or STEPS:
        passed[name] = check.run_step(name, STEPS[name](check), seconds)
        seconds = STEP_SECONDS
        if name == "pinv":
            for report in BUILD.glob("quick-cuda-*/report.md"):
                shutil.move(report, check.out / "experiments.md")
    summary = json.loads((check.out / "summary.json").read_text())
    for name in passed:
        for title, result in summary[name].items():
            print(f"{name:<8}{title}: {result}")
    print(f"The results are in {check.out}")
    if check.emulate:
        print("No GPU ran them: this was a rehearsal.")
    return 0 if all(passed.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
