"""Run a module with emulated GPUs in CuPy's place.

python -m tests.emulator gpuquat doctor
"""

import runpy
import sys

from .stand_in import emulated_cuda

if __name__ == "__main__":
    del sys.argv[0]
    with emulated_cuda():
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
