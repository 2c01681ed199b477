"""NVIDIA's compiler and disassembler, as PyPI ships them. Neither needs a GPU or a driver."""

import ctypes
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

Loop: TypeAlias = Counter[str]  # how often each instruction occurs

_CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")  # which it adds to ours


def _installed(pattern: str) -> Path:
    for folder in sys.path:
        if found := sorted(Path(folder).glob(f"nvidia/*/{pattern}")):
            return found[0]
    if program := shutil.which(Path(pattern).name):
        return Path(program)
    raise FileNotFoundError(
        f"nvidia/*/{pattern} is not installed; run: pip install --group toolkit"
    )


class Binary(NamedTuple):
    cubin: bytes
    ptx: str
    registers: int
    spilled_bytes: int
    stack_bytes: int


class Compiler:
    """NVRTC, called directly, so that any toolkit's can be used."""

    def __init__(self, library: Path | None = None) -> None:
        library = library or _installed("lib/libnvrtc.so.*")
        for builtins in library.parent.glob("libnvrtc-builtins.so.*"):
            ctypes.CDLL(str(builtins))  # which NVRTC looks for by name alone
        self._nvrtc = ctypes.CDLL(str(library))
        major, minor = ctypes.c_int(), ctypes.c_int()
        self._nvrtc.nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
        self.version = f"{major.value}.{minor.value}"

    def compile(self, source: str, expression: str, options: Sequence[str], arch: str) -> Binary:
        """A warning is an error."""
        nvrtc, program = self._nvrtc, ctypes.c_void_p()
        nvrtc.nvrtcCreateProgram(
            ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None
        )
        try:
            nvrtc.nvrtcAddNameExpression(program, expression.encode())
            # Skipping the cache keeps the assembler's report in the log.
            extra = (
                f"-arch={arch}",
                "--ptxas-options=-v",
                "--no-cache",
            )
            flags = [flag.encode() for flag in (*options, *_CUPY_OPTIONS, *extra)]
            failed = nvrtc.nvrtcCompileProgram(
                program, len(flags), (ctypes.c_char_p * len(flags))(*flags)
            )
            log = self._output(program, "ProgramLog").decode().replace("\0", "")
            if failed or re.search(r"warning(?!: Architectures prior to)", log):
                raise RuntimeError(f"{expression} does not compile cleanly for {arch}:\n{log}")
            return Binary(
                self._output(program, "CUBIN"),
                self._output(program, "PTX").decode(),
                max(map(int, re.findall(r"Used (\d+) registers", log))),
                sum(map(int, re.findall(r"(\d+) bytes spill stores", log))),
                sum(map(int, re.findall(r"(\d+) bytes stack frame", log))),
            )
        finally:
            nvrtc.nvrtcDestroyProgram(ctypes.byref(program))

    def _output(self, program: ctypes.c_void_p, name: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(self._nvrtc, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(self._nvrtc, f"nvrtcGet{name}")(program, buffer)
        return buffer.raw


def _disassembled(cubin: Path) -> tuple[list[str], list[tuple[int, int]]]:
    """The instructions, and the span between each backward branch and its target."""
    command = [str(_installed("bin/nvdisasm")), "--print-code", str(cubin)]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    names: list[str] = []
    labels: dict[str, int] = {}
    spans = []
    for line in text.splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(names)
        elif found := re.match(r"\s+/\*[0-9a-f]+\*/\s+(?:@\S+\s+)?([A-Z0-9]+)(.*)", line):
            names.append(found[1])
            target = re.search(r"\.L_\w+", found[2])
            if found[1] == "BRA" and target and target[0] in labels:
                spans.append((labels[target[0]], len(names)))
    return names, spans


def local_accesses(cubin: Path) -> int:
    """The instructions that read or write local memory."""
    return sum(name in ("LDL", "STL") for name in _disassembled(cubin)[0])


def executed(cubin: Path, trips: int) -> tuple[Loop, Loop]:
    """The instructions of a warp that takes both sides of each branch, and each loop so often.

    Those between a loop's start and a barrier in it come first, and then all others. What the
    compiler has put behind the last exit, such as a division's rare cases, is left out.
    """
    names, spans = _disassembled(cubin)
    names = names[: len(names) - names[::-1].index("EXIT")]
    counts, early = Counter(names), Counter[str]()
    for body in (names[first:last] for first, last in spans if last <= len(names)):
        counts.update(body * (trips - 1))
        early.update(body[: body.index("BAR")] * trips if "BAR" in body else ())
    return early, counts - early


def innermost_loops(cubin: Path) -> list[Loop]:
    """Those that hold no other loop."""
    names, spans = _disassembled(cubin)
    return [
        Counter(names[first:last])
        for first, last in spans
        if not any(first < start and end < last for start, end in spans)
    ]
