"""Run clang-tidy on each C++ file of a build, at the widest level that the build has for it,
and on each CUDA file as the emulator compiles it."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

commands = json.loads(Path(sys.argv[1], "compile_commands.json").read_text())
ours = [entry for entry in commands if "/kernels/cpu/" in entry["file"]]
ours.sort(key=lambda entry: "GQ_LEVEL=avx512" in entry["command"])
widest = {entry["file"]: entry for entry in ours}
# simd.h has a branch for each level, and this small file includes it.
others = [e for e in ours if e["file"].endswith("/sparse/product.cpp") and e not in widest.values()]
as_cuda = "c++ -std=c++17 -x c++ -include tests/emulator/cuda.h -I kernels/cuda -c"
others += [
    {"directory": str(Path.cwd()), "file": str(file.resolve()), "command": f"{as_cuda} {file}"}
    for file in [*Path("kernels/cuda").glob("*.cu"), Path("tests/null_device/driver.cpp")]
]


def passes(entry: dict[str, str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "compile_commands.json").write_text(json.dumps([entry]))
        tidy = Path(sys.executable).with_name("clang-tidy")
        done = subprocess.run([tidy, "--quiet", "-p", folder, entry["file"]], capture_output=True)
    if done.returncode:
        print((done.stdout + done.stderr).decode())
    return not done.returncode


with ThreadPoolExecutor(os.cpu_count()) as pool:
    results = list(pool.map(passes, [*widest.values(), *others]))
print(f"clang-tidy: {sum(results)} of {len(results)} files pass")
sys.exit(not (results and all(results)))
