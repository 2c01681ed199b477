"""Compile every CUDA kernel as the backend would, with no GPU, and report what the compiler made.

python -m experiments.internals.kernel_report --arch sm_89 --keep DIR
"""

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from gpuquat._backend.cuda import catalogue

from .._toolkit import Compiler, Loop, innermost_loops, local_accesses

# For a multiprocessor: the most warps, the most blocks, and KiB of shared memory.
_LIMITS = {
    "sm_70": (64, 32, 96),
    "sm_75": (32, 16, 64),
    "sm_80": (64, 32, 164),
    "sm_86": (48, 16, 100),
    "sm_89": (48, 24, 100),
    "sm_90": (64, 32, 228),
    "sm_100": (64, 32, 228),
    "sm_120": (48, 24, 100),
}
_DOUBLE_ARITHMETIC = ("DFMA", "DADD", "DMUL", "DSETP", "DMNMX")


@dataclass(frozen=True)
class Report:
    name: str
    registers: int
    stack_bytes: int
    local_accesses: int
    shared_bytes: int
    warps: int  # that fit on a multiprocessor
    loop: Loop | None  # of a GEMM
    useful: int  # FMAs in that loop

    @property
    def share(self) -> float:
        """Of all the loop's instructions, or in float64 of its double-precision ones."""
        assert self.loop is not None
        doubles = sum(self.loop[name] for name in _DOUBLE_ARITHMETIC)
        return self.useful / (doubles or self.loop.total())


def _resident_warps(kernel: catalogue.Kernel, registers: int, arch: str) -> int:
    most_warps, most_blocks, shared = _LIMITS[arch]
    warps = kernel.threads // 32
    # Each of four schedulers has 16,384 registers, which a warp takes 256 at a time.
    by_registers = 4 * (64 // -(-registers // 8)) // warps
    reserved = 1024 * (int(arch[3:]) >= 80)
    by_memory = shared * 1024 // max(1, kernel.shared_bytes + reserved)
    return warps * min(most_warps // warps, most_blocks, by_registers, by_memory)


def report(compiler: Compiler, kernel: catalogue.Kernel, arch: str, folder: Path) -> Report:
    """Leaves the cubin in `folder`."""
    source, name = catalogue.source(kernel.file), kernel.name
    binary = compiler.compile(source, kernel.expression, catalogue.OPTIONS, arch)
    path = folder / f"{'_'.join(re.findall(r'[A-Za-z0-9_]+', name))}.{arch}.cubin"
    path.write_bytes(binary.cubin)
    loop, useful = None, 0
    if kernel.file == "gemm.cu":
        fma = "FFMA" if "<float" in name else "DFMA"
        loop = max(innermost_loops(path), key=lambda found: found[fma])
        thread_rows, thread_columns = map(int, name.split(",")[3:5])
        useful = catalogue.DEPTH * thread_rows * thread_columns
        if not useful <= loop[fma] < 2 * useful:
            raise RuntimeError(f"the main loop of {name} is not one slice: {dict(loop)}")
    warps = _resident_warps(kernel, binary.registers, arch)
    local = binary.stack_bytes, local_accesses(path)
    return Report(name, binary.registers, *local, kernel.shared_bytes, warps, loop, useful)


def reports(
    compiler: Compiler, kernels: Sequence[catalogue.Kernel], arch: str, folder: Path
) -> list[Report]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda kernel: report(compiler, kernel, arch, folder), kernels))


def _table(header: str, rows: list[Sequence[object]]) -> str:
    lines = [header, " | ".join(["---"] * (header.count("|") + 1))]
    return "\n".join(f"| {line} |" for line in lines + [" | ".join(map(str, r)) for r in rows])


def resource_table(found: Sequence[Report], arch: str) -> str:
    rows: list[Sequence[object]] = [
        (
            f"`{r.name}`",
            r.registers,
            r.stack_bytes,
            r.local_accesses,
            r.shared_bytes,
            f"{r.warps / _LIMITS[arch][0]:.0%}",
        )
        for r in found
    ]
    header = "Kernel | Registers | Stack bytes | Local accesses | Shared bytes | Occupancy"
    return _table(header, rows)


def loop_table(found: Sequence[Report]) -> str:
    rows: list[Sequence[object]] = []
    for r in found:
        if r.loop is not None:
            floats = sum(r.loop[name] for name in ("FFMA", "FADD", "FMUL", *_DOUBLE_ARITHMETIC))
            memory = [r.loop[name] for name in ("LDG", "STS", "LDS")]
            rest = r.loop.total() - floats - sum(memory)
            rows.append(
                (f"`{r.name}`", r.useful, floats - r.useful, *memory, rest, f"{r.share:.1%}")
            )
    header = "Useful FMAs | Other arithmetic | Global loads | Shared stores | Shared loads | Rest"
    return _table(f"Main loop | {header} | Share", rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.internals.kernel_report", description=__doc__
    )
    parser.add_argument("--arch", choices=_LIMITS, default="sm_89")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the cubins in this folder")
    parser.add_argument("--only", default="", metavar="TEXT", help="kernels whose name holds this")
    parser.add_argument("--nvrtc", type=Path, metavar="FILE", help="another toolkit's libnvrtc")
    parsed = parser.parse_args(arguments)
    kernels = [kernel for kernel in catalogue.all_kernels() if parsed.only in kernel.name]
    if not kernels:
        parser.error(f"no kernel's name holds {parsed.only!r}")
    try:
        compiler = Compiler(parsed.nvrtc)
        with tempfile.TemporaryDirectory() as scratch:
            folder = parsed.keep or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            found = reports(compiler, kernels, parsed.arch, folder)
    except (OSError, RuntimeError) as error:
        sys.exit(f"error: {error}")
    print(f"NVRTC {compiler.version} for {parsed.arch}. Compiled only: no GPU ran anything.\n")
    print(resource_table(found, parsed.arch))
    if any(r.loop for r in found):
        print(f"\n{loop_table(found)}")


if __name__ == "__main__":
    main()
