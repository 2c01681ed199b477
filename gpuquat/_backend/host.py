"""Which backend serves ``device="cpu"``."""

import os
import platform

from .numpy.backend import NumpyBackend
from .protocol import HostBackend

VARIABLE = "GPUQUAT_CPU"
_TOOLS = {
    "Windows": "let pip reach its package index, from which it fetches a compiler",
    "Darwin": "run xcode-select --install",
}

# The import comes now, so that threadpoolctl knows of our threads before their first use.
try:
    from .native.backend import LEVELS, at_level
except ImportError as error:
    LEVELS, _absence = [], f"the compiled module did not load ({error})"

backend: HostBackend | None = None


def _remedy() -> str:
    tools = _TOOLS.get(platform.system(), "install g++ or clang++ and Python's headers")
    return (
        f"for the fast one, {tools}, then reinstall gpuquat with pip's --force-reinstall "
        "--no-cache-dir --verbose"
    )


def named(name: str) -> HostBackend:
    """For "numpy", "native", an instruction-set level, or "auto"."""
    if name == "numpy" or (name == "auto" and not LEVELS):
        return NumpyBackend()
    if name == "native" and not LEVELS:
        raise RuntimeError(f"{VARIABLE} is native, but {_absence}; {_remedy()}")
    if name not in ("auto", "native", *LEVELS):
        choices = ", ".join(("auto", "numpy", "native", *LEVELS))
        raise ValueError(f"on this machine, {VARIABLE} must be one of {choices}, not {name!r}")
    return at_level(name if name in LEVELS else LEVELS[0])


def choose() -> HostBackend:
    global backend
    backend = named(os.environ.get(VARIABLE) or "auto")
    return backend


def describe() -> str:
    """The backend in use and, if that is the slow one, why."""
    text = (backend or choose()).describe()
    if text != "numpy":
        return text
    if LEVELS:
        return f"numpy, as {VARIABLE} says; unset it for the fast one"
    return f"numpy, since {_absence}; {_remedy()}"


def add_fast_paths(kind: type) -> None:
    """Let the compiled module answer the commonest calls of QArray's methods itself."""
    if LEVELS:
        from .native.backend import compiled  # type: ignore[attr-defined]

        compiled.add_fast_paths(kind)
