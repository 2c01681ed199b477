"""The real CuPy on a device that does nothing.

It shows CuPy's errors, shapes, dtypes and host time, which the emulator's stand-in cannot. No
kernel runs, so it never shows values. CuPy must be patched before its import, so each use takes a
process of its own.
"""

import importlib.util
import pickle
import platform
import shutil
import subprocess
import sys
from pathlib import Path

IS_AVAILABLE = bool(
    (sys.platform, platform.machine()) == ("linux", "x86_64")
    and shutil.which("g++")
    and importlib.util.find_spec("cupy")
)
UNAVAILABLE_REASON = "the null device needs CuPy, g++ and Linux on x86-64"

_CHILD = """
import pickle, sys
from tests.null_device import device
results, sys.stdout = sys.stdout.buffer, sys.stderr
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), results)
"""


def run(function, *arguments):
    """``function(*arguments)`` in a new process, where ``import cupy`` finds the null device."""
    done = subprocess.run(
        [sys.executable, "-c", _CHILD],
        input=pickle.dumps((function, arguments)),
        capture_output=True,
        cwd=Path(__file__).parents[2],
        timeout=300,
    )
    if done.returncode:
        raise RuntimeError(f"exit status {done.returncode}:\n{done.stderr.decode()}")
    return pickle.loads(done.stdout)
