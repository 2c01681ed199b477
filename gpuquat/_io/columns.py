"""Name the columns of a table, and pick the ones that hold the components."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .options import Options, names, option

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_TIME = re.compile(r"t|n|id|idx|index|sample|samples|frame|(?:date|time|zeit|temps).*|unnamed.*")
_LETTERS = dict(zip("wxyzijk", "wxyzxyz", strict=True)) | dict.fromkeys(
    ("s", "re", "real", "scalar"), "w"
)


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    group: str  # from the header row above
    is_numeric: bool

    @property
    def title(self) -> str:
        return f"{self.group} {self.name}".strip() or str(self.position)

    @property
    def _plain(self) -> str:
        return _UNIT.sub("", _key(self.name or self.group))

    @property
    def is_time(self) -> bool:
        return bool(_TIME.fullmatch(self._plain))

    @property
    def component(self) -> str:
        """The component that a name such as X, qx, acc_x or x_acc stands for; else empty."""
        words = re.findall(r"[^\W_]+", self._plain) or [""]
        found = {
            _LETTERS[word]
            for word in words
            if word in _LETTERS and (word != "s" or len(words) == 1)
        }
        if not found and (
            short := re.fullmatch(
                r"(?:[a-z]|quat|acc|gyro?|mag|pos|rot)([wxyz])|q([ijk])", words[-1]
            )
        ):
            found = {_LETTERS[short[1] or short[2]]}
        return found.pop() if len(found) == 1 else ""

    def answers_to(self, wanted: str) -> bool:
        spellings = (self.title, self.name or self.group)
        return any(_key(wanted) in (_key(s), _UNIT.sub("", _key(s))) for s in spellings)


def names_components(cells: Sequence[str]) -> bool:
    return {Column(0, cell, "", True).component for cell in cells} >= set("xyz")


def from_header(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[Column]:
    """Columns named by one header row, and grouped by the one above it."""
    # Units may follow the names, so prefer a row that names components.
    naming = [i for i, row in enumerate(rows) if names_components(row)]
    rows = rows[: naming[-1] + 1] if naming else rows
    groups, labels = ([*row, *[""] * len(numeric)] for row in [[], [], *rows][-2:])
    columns, group = [], ""
    for position, is_numeric in enumerate(numeric):
        group = groups[position] or group
        columns.append(Column(position, labels[position], group, is_numeric))
    return columns


def _listing(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.title) for column in columns[:20]) + ", …" * (len(columns) > 20)


def requested(columns: list[Column], selection: str | Sequence[str | int]) -> list[Column]:
    chosen = []
    whole_name = isinstance(selection, str) and any(
        c.answers_to(selection) or _key(c.group) == _key(selection) for c in columns
    )
    for wanted in [str(selection)] if whole_name else names(selection):
        matches = [c for c in columns if isinstance(wanted, str) and c.answers_to(wanted)]
        if len(matches) > 1:
            raise ValueError(
                f"{len(matches)} columns are called {wanted!r}; give a position, "
                f"or one of {_listing(matches)}"
            )
        matches = matches or [c for c in columns if c.group and _key(c.group) == _key(str(wanted))]
        if (
            not matches
            and re.fullmatch(r"-?\d+", str(wanted))
            and -len(columns) <= int(wanted) < len(columns)
        ):
            matches = [columns[int(wanted)]]
        if not matches:
            raise ValueError(
                f"there is no column {wanted!r}; from position 0, they are {_listing(columns)}"
            )
        chosen += matches
    return chosen


def candidates(columns: list[Column]) -> list[Column]:
    """The columns that may hold components, when none were asked for."""
    unnamed_index = len(columns) > 1 and not columns[0].name and all(c.name for c in columns[1:])

    def is_annotation(column: Column) -> bool:
        # Unnamed text in the midst of the numbers is damage, and has to be reported.
        return column.is_time or (
            not column.is_numeric and bool(column.name or not column.position)
        )

    return [c for c in columns[unnamed_index:] if c.component or not is_annotation(c)]


def component_order(columns: list[Column], options: Options) -> tuple[list[Column], str]:
    """The columns to read as a vector, and the component in each."""
    labelled = [column for column in columns if column.component]
    letters = "".join(column.component for column in labelled)
    one_by_one = options.columns is not None and len(names(options.columns)) == len(columns)
    if options.components is not None:
        if len(columns) == len(options.components):
            return columns, options.components
    elif sorted(letters) == list("wxyz") or (
        sorted(letters) == list("xyz") and labelled == columns
    ):
        return labelled, letters
    elif len(columns) in (3, 4) and (not labelled or (one_by_one and len(set(letters)) < 3)):
        return columns, "wxyz"[-len(columns) :]
    elif len(columns) == 4 and sorted(letters) == list("xyz") and one_by_one:
        return columns, "".join(column.component or "w" for column in columns)
    example = next((c.group for c in labelled if c.group), "0,1,2,3")
    raise ValueError(
        f"it is not clear which of the columns {_listing(columns)} are w, x, y and z; "
        "pick three or four with "
        f"{option('columns', example)}, or pass {option('components', 'real')} for a real matrix"
    )
