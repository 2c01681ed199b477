"""OpenSim's .sto files: a table below a header, whose cells may each hold ``w,x,y,z``."""

import re
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ..._core.array import QArray
from ..._core.creation import asarray
from ..options import Options, names
from ..text import decode, read_bytes
from .poses import Table
from .table import parse_table


def read_sto(path: Path, options: Options) -> Table:
    """A column for each sensor; a vector if there is one, or one is asked for."""
    text = decode(read_bytes(path), options.encoding)
    head = re.search(r"(?im)^\s*endheader\s*\n(.*)\n\s*(.*)", text)
    if head is None:
        raise ValueError("it has no line 'endheader' with a table below")
    options = replace(options, skip_rows=text.count("\n", 0, head.start(1)))
    if "," not in head[2]:
        return parse_table(text, options)
    sensors = [name.strip() for name in head[1].strip().split("\t")[1:]]
    parts = "wxyz"[-(head[2].count(",") // max(1, len(sensors)) + 1) :]
    if len(parts) < 3 or head[2].count(",") != len(sensors) * (len(parts) - 1):
        raise ValueError("its cells hold neither quaternions nor vectors of three numbers")
    if options.components not in (None, parts):
        raise ValueError(
            f"components={options.components!r} contradicts its cells, which are {parts}"
        )
    wanted = sensors if options.columns is None else names(options.columns)
    chosen = [_position(sensors, name) for name in wanted]
    header = "\t".join(["time", *(f"{sensor} {part}" for sensor in sensors for part in parts)])
    text = text[: head.start(1)] + header + text[head.end(1) :].replace(",", "\t")
    positions = [1 + len(parts) * i + part for i in chosen for part in range(len(parts))]
    plain = Options(
        components="real",
        columns=positions,
        delimiter="\t",
        decimal=".",
        skip_rows=options.skip_rows,
        empty=options.empty,
    )
    flat = cast(QArray, parse_table(text, plain))
    values = np.zeros((flat.shape[0], len(chosen), 4), float)
    values[..., -len(parts) :] = flat.w.reshape(-1, len(chosen), len(parts))
    return asarray(values[:, 0] if len(chosen) == 1 else values)


def _position(sensors: list[str], wanted: str | int) -> int:
    """Positions count the time as column 0."""
    if re.fullmatch(r"\d+", str(wanted)) and 0 < int(wanted) <= len(sensors):
        return int(wanted) - 1
    name = str(wanted).casefold()
    found = [i for i, sensor in enumerate(sensors) if sensor.casefold() == name]
    found = found or [i for i, sensor in enumerate(sensors) if sensor.casefold().startswith(name)]
    if len(found) != 1:
        raise ValueError(f"{wanted!r} does not name one of its columns, {', '.join(sensors)}")
    return found[0]
