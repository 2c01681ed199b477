"""The outside files that some benchmarks need."""

import os
from pathlib import Path


def data_file(name: str) -> Path:
    path = Path(os.environ.get("GPUQUAT_DATA", ""), name)
    if not path.exists():
        raise FileNotFoundError(f"set GPUQUAT_DATA to a folder that holds {name}")
    return path
