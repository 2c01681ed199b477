"""Parquet files, through PyArrow."""

from pathlib import Path
from typing import IO, Any

from ..._core.array import QArray
from ..._core.frames import Frame
from ..options import Options, extra, require_memory
from .frames import read_frame
from .poses import Table


def read_parquet(path: Path, options: Options) -> Table:
    arrow, parquet = (extra(name, "parquet", path) for name in ("pyarrow", "pyarrow.parquet"))
    try:
        with path.open("rb") as stream, parquet.ParquetFile(stream) as file:
            require_memory(16 * file.metadata.num_rows * file.metadata.num_columns, "this table")
            table = file.read()
        while any(map(arrow.types.is_struct, table.schema.types)):
            table = table.flatten()
        columns = [
            pair
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not name.startswith("__index_level_")
            for pair in _spread(arrow, name, column)
        ]
        return read_frame(Frame([name for name, _ in columns], lambda i: columns[i][1]), options)
    except arrow.ArrowException as error:
        raise ValueError(f"it is damaged or not of this format ({error})") from None


def _spread(arrow: Any, name: str, column: Any) -> list[tuple[str, Any]]:
    """A column of lists of three or four numbers becomes as many columns."""
    from pyarrow import compute

    if not arrow.types.is_nested(column.type) or arrow.types.is_map(column.type):
        return [(name, column)]
    lengths = compute.unique(compute.list_value_length(column)).drop_null().to_pylist()
    count = lengths[0] if lengths in ([3], [4]) else 0
    return [(f"{name}[{i}]", compute.list_element(column, i)) for i in range(count)]


def write_parquet(stream: IO[bytes], A: QArray) -> None:
    if A.ndim != 1:
        raise ValueError(f"a Parquet file holds a vector, not shape {A.shape}; use .npz or .h5")
    arrow, parquet = (extra(name, "parquet", "Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    parquet.write_table(arrow.table(dict(zip("wxyz", A.to_numpy(axis=0), strict=True))), stream)
