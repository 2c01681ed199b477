"""The ``gpuquat`` command: parse, call the library, print."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import _doctor, _filter, _inpaint, _pinv, _solve, _synchronize
from ._common import tolerate_any_console

__all__ = ["main"]

_COMMANDS = {
    "pinv": _pinv,
    "solve": _solve,
    "inpaint": _inpaint,
    "filter": _filter,
    "synchronize": _synchronize,
    "doctor": _doctor,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status.

    Examples
    --------
    >>> from gpuquat.cli import main
    >>> main(["pinv", "absent.npy"])
    1
    """
    tolerate_any_console()
    parser = _Parser(
        prog="gpuquat",
        description="Quaternion linear algebra, on CUDA or the CPU.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gpuquat {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.configure(
            commands.add_parser(
                name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
            )
        )
    parsed = parser.parse_args(arguments)
    try:
        _COMMANDS[parsed.command].run(parsed)
    except (ValueError, TypeError, OSError, RuntimeError, MemoryError, ImportError) as error:
        message = (
            f"{error.filename}: {error.strerror}"
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
        print(
            f"gpuquat: error: {' '.join(message.split()) or type(error).__name__}", file=sys.stderr
        )
        return 1
    except KeyboardInterrupt:
        print("gpuquat: interrupted", file=sys.stderr)
        return 130
    return 0
