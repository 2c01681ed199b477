"""Keep old pickles opening, and let new ones name only public paths."""

import sys
from types import ModuleType

# For each public module, the private ones by which pickles of version 0.1.0 name its members.
_FORMER_HOMES = {
    "gpuquat": "_array _creation _io.files _manipulation _representation _result",
    "gpuquat.image": "image._complete image._cur image._quality",
    "gpuquat.krylov": "krylov._preconditioner krylov._solvers",
    "gpuquat.linalg": """linalg._decompositions linalg._iterate linalg._lstsq linalg._norms
        linalg._penrose linalg._pinv linalg._solve linalg._iterations linalg._iterations.hyperpower
        linalg._iterations.method linalg._iterations.newton_schulz linalg._iterations.qhpi19
        linalg._iterations.qrapid linalg._iterations.qsai""",
    "gpuquat.signal": "_filter",
}


def publish(name: str) -> None:
    """Name a public module's exports after it, and leave them at their former homes as well."""
    module = sys.modules[name]
    exports = {key: value for key in module.__all__ if callable(value := vars(module).get(key))}
    for member in exports.values():
        if "._" in member.__module__:
            member.__module__ = name
    for former in _FORMER_HOMES.get(name, "").split():
        home = sys.modules.setdefault(f"gpuquat.{former}", ModuleType(f"gpuquat.{former}"))
        for key, member in exports.items():
            vars(home).setdefault(key, member)
