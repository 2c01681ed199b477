"""Follow the Dockerfile without Docker: its COPY, RUN and CMD steps, in a scratch folder.

This shows that the copied files and the pins are enough. It does not build an image: the base
image, the user and the volume are left out. Usage: replay_dockerfile.py TARGET...
"""

import json
import os
import re
import shlex
import shutil
import string
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def stages() -> dict[str, tuple[str, list[tuple[str, str]]]]:
    """Each stage's parent and instructions."""
    found = {}
    for line in (CHECKOUT / "Dockerfile").read_text().replace("\\\n", " ").splitlines():
        word, _, rest = line.partition(" ")
        if word == "FROM":
            parent, _, name = rest.split()
            found[name] = parent, []
        elif word and word != "#":
            found[name][1].append((word, rest))
    return found


class Replay:
    def __init__(self, root: Path) -> None:
        self.root = self.folder = root
        self.done: set[str] = set()
        self.command: list[str] = []
        self.context = {
            line[1:] for line in (CHECKOUT / ".dockerignore").read_text().split() if line[0] == "!"
        }
        # Only the caller's settings for the package index and the compiler's cache carry over.
        kept = r"(?i)pip_|ssl_|\w+_proxy|home$|ccache_|skbuild_|\w+_launcher$"
        self.environment = {k: v for k, v in os.environ.items() if re.match(kept, k)}
        self.environment["PATH"] = f"{root / 'bin'}:{os.defpath}"
        (root / "bin").mkdir()
        (root / "bin" / "python").symlink_to(Path(sys.executable).resolve())
        if data := os.environ.get("GPUQUAT_DATA"):
            (root / "data").symlink_to(Path(data).resolve())

    def inside(self, text: str) -> str:
        return re.sub(r"(?<![\w.])/(?=(?:app|opt|results|data|tmp)\b)", f"{self.root}/", text)

    def run(self, command: str) -> None:
        print(f"+ {command}", flush=True)
        subprocess.run(
            self.inside(command), shell=True, check=True, cwd=self.folder, env=self.environment
        )

    def build(self, target: str) -> None:
        parent, instructions = stages()[target]
        if parent in stages() and parent not in self.done:
            self.build(parent)
        for word, rest in instructions:
            if word == "ENV":
                for name, value in (pair.split("=", 1) for pair in self.inside(rest).split()):
                    self.environment[name] = string.Template(value).substitute(self.environment)
            elif word == "WORKDIR":
                self.folder = Path(self.inside(rest))
                self.folder.mkdir(parents=True)
            elif word == "COPY" and rest.startswith("--from="):
                stage, source, destination = rest.removeprefix("--from=").split()
                folder, environment = self.folder, dict(self.environment)
                self.build(stage)
                self.folder, self.environment = folder, environment
                shutil.copytree(self.inside(source), folder / destination)
            elif word == "COPY":
                self.copy(*rest.split())
            elif word == "CMD":
                self.command = json.loads(rest)
            elif word == "RUN" and not rest.startswith("useradd"):
                self.run(rest)
            elif word not in ("RUN", "USER", "VOLUME"):
                sys.exit(f"cannot replay {word}")
        self.done.add(target)

    def copy(self, *paths: str) -> None:
        *sources, destination = paths
        for source in sources:
            if Path(source).parts[0] not in self.context:
                sys.exit(f".dockerignore keeps {source} out of the build")
            if (CHECKOUT / source).is_dir():
                shutil.copytree(
                    CHECKOUT / source,
                    self.folder / destination,
                    ignore=shutil.ignore_patterns("__pycache__"),
                )
            else:
                (self.folder / destination).mkdir(exist_ok=True)
                shutil.copy(CHECKOUT / source, self.folder / destination)


with tempfile.TemporaryDirectory() as scratch:
    replay = Replay(Path(scratch))
    for position, target in enumerate(sys.argv[1:]):
        replay.build(target)
        # Later targets add to the same folder, and share the command, so one experiment will do.
        replay.run(shlex.join(replay.command + ["example1"] * bool(position)))
        replay.run("pip check && grep -q 'on the native backend' /results/quick-*/report.md")
