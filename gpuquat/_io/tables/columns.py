"""Name the columns of a table, and pick the ones that hold the components."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._backend import HostArray
from .. import labels
from ..options import Options, names, option

_TIME = re.compile(r"t|n|id|idx|index|sample|samples|frame|(?:date|time|zeit|temps).*|unnamed.*")
# These count as time only if the values agree.
_TIMELIKE = re.compile(
    r"^(?:[mun]?s|t[a-z]?|no|nr|num|row|step|k|i|utc|epoch)$"
    r"|time|stamp|sec|milli|micro|nano|elapsed|count|tick|clock|seq|index|number|frame|sample|packet"
)


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str
    group: str  # from the header row above
    values: HostArray  # in a sample of the rows; NaN where there is no real number
    is_numeric: bool
    owner: str = ""  # from a row above that, as the name of a tracked body

    @property
    def label(self) -> str:
        return f"{self.group} {self.name}".strip()

    @property
    def title(self) -> str:
        return self.label or str(self.position)

    @property
    def _steps(self) -> HostArray:
        with np.errstate(over="ignore"):
            return np.diff(self.values[np.isfinite(self.values)])

    @property
    def never_falls(self) -> bool:
        return bool((self._steps >= 0).all() and (self._steps.any() or not self._steps.size))

    @property
    def is_time(self) -> bool:
        plain = _key(labels.without_unit(self.name or self.group))
        is_timelike = bool(_TIMELIKE.search(plain)) and not labels.letter(self.name)
        return bool(_TIME.fullmatch(plain)) or (is_timelike and self.never_falls)

    @property
    def runs_like_a_clock(self) -> bool:
        """Even steps, but for gaps; or in the first column, a rise that chance does not explain."""
        steps = self._steps
        if not steps.size or not np.isfinite(steps).all():
            return False
        usual = np.median(steps)
        if len(steps) >= 2 and usual > 0 and (abs(steps - usual) <= usual / 20).mean() > 0.8:
            return True
        is_far_out = np.nanmin(self.values) > max(100, 20 * steps.sum())  # as since an epoch
        return (
            not self.position
            and self.never_falls
            and bool(np.count_nonzero(steps) >= 7 or is_far_out)
        )

    def answers_to(self, wanted: str) -> bool:
        spellings = (self.title, self.name or self.group)
        return any(_key(wanted) in (_key(s), _key(labels.without_unit(s))) for s in spellings)

    def lies_under(self, wanted: str) -> bool:
        headings = (self.group, self.owner, f"{self.owner} {self.group}")
        return bool(_key(wanted)) and _key(wanted) in map(_key, headings)


def names_components(cells: Sequence[str]) -> bool:
    is_spelt = any(one.is_certain for one in labels.find_sets(cells))
    return is_spelt or set(map(labels.letter, cells)) >= set("xyz")


def from_header(
    rows: Sequence[Sequence[str]], values: HostArray, numeric: Sequence[bool]
) -> list[Column]:
    """Columns named by one header row, and grouped by the one above it."""
    # Units may follow the names, so prefer a row that names components.
    naming = [i for i, row in enumerate(rows[-20:]) if names_components(row)]
    rows = rows[-20:][: naming[-1] + 1] if naming else rows
    width = len(numeric)
    groups, own = ([*row, *[""] * width][:width] for row in [[], [], *rows][-2:])
    owners = _carried([*_owner_row(rows[:-2]), *[""] * width][:width])
    groups = _carried(groups) if any(groups) else _parents(own, numeric)
    columns = [
        Column(i, own[i], groups[i], values[:, i], numeric[i], owners[i]) for i in range(width)
    ]
    counts = Counter(column.label for column in columns)
    return [
        replace(c, group=f"{c.owner} {c.group}") if c.owner and counts[c.label] > 1 else c
        for c in columns
    ]


def _carried(cells: Sequence[str]) -> list[str]:
    """A heading holds up to the next one."""
    carried = list(cells)
    for i in range(1, len(carried)):
        carried[i] = carried[i] or carried[i - 1]
    return carried


def _owner_row(rows: Sequence[Sequence[str]]) -> Sequence[str]:
    """Motive writes the rows Type, Name and ID, at first without those words."""
    indented = [row for row in rows if not row[0]]
    named = [row for row in indented if row[1:2] == ["Name"]]
    return [*named, *indented[-2 if len(indented) > 2 else -1 :], []][0]


def _parents(names: Sequence[str], numeric: Sequence[bool]) -> list[str]:
    """ROS's exports repeat x, y and z, each time after an empty column that names them."""
    parents, parent = [], ""
    for name, is_numeric in zip(names, numeric, strict=True):
        is_part = names.count("x") > 1 and name in list("wxyz")
        parent = parent if is_part else name * (not is_numeric)
        parents.append(parent * is_part)
    return parents


def _listing(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.title) for column in columns[:20]) + (
        ", …" if len(columns) > 20 else ""
    )


def sets_of(columns: Sequence[Column]) -> list[tuple[labels.Set, list[Column]]]:
    """With the columns of each, from left to right. The row above counts only where it helps."""
    found = labels.find_sets([column.label for column in columns])
    if any(column.group for column in columns):
        by_name = labels.find_sets([column.name for column in columns])
        spans = [set(one.members) for one in by_name]
        found = by_name + [one for one in found if not any(set(one.members) <= s for s in spans)]
    return [(one, [columns[i] for i in sorted(one.members)]) for one in found]


def _starting_with(columns: list[Column], prefix: str) -> list[Column]:
    """One set, if the prefix means one; else all the columns that have it."""
    wanted = labels.plain(prefix)
    matches = [c for c in columns if wanted and labels.plain(c.title).startswith(wanted)]
    sets = sets_of(matches) or [
        pair for pair in sets_of(columns) if wanted and wanted in pair[0].stem
    ]
    exact = [own for one, own in sets if one.stem == wanted] or [own for _, own in sets]
    if len(exact) > 1:
        raise ValueError(f"several sets of columns match {prefix!r}: {_offers(columns, exact)}")
    return exact[0] if exact else matches


def requested(columns: list[Column], selection: str | Sequence[str | int]) -> list[Column]:
    chosen = []
    whole_name = isinstance(selection, str) and any(
        c.answers_to(selection) or c.lies_under(selection) for c in columns
    )
    for wanted in [str(selection)] if whole_name else names(selection):
        matches = [c for c in columns if isinstance(wanted, str) and c.answers_to(wanted)]
        under = [c for c in columns if c.lies_under(str(wanted))]
        if under and not any(c.is_numeric for c in matches):
            matches = []  # an empty column that only names the next ones
        if (
            len(matches) > 1
            and len({_key(c.title) for c in matches}) == len(matches)
            and not any(c.group for c in matches)
        ):
            chosen += matches  # they differ in brackets alone, as q[0] to q[3] do
            continue
        if len(matches) > 1:
            raise ValueError(
                f"{len(matches)} columns are called {wanted!r}; give a position, "
                f"or one of {_listing(matches)}"
            )
        is_position = re.fullmatch(r"-?\d+", str(wanted))
        matches = matches or [c for c in under if not is_position or c.group == str(wanted)]
        if not matches and is_position:
            matches = [columns[int(wanted)]] if -len(columns) <= int(wanted) < len(columns) else []
        elif not matches:
            matches = _starting_with(columns, str(wanted))
        if not matches:
            raise ValueError(
                f"there is no column {wanted!r}; from position 0, they are {_listing(columns)}"
            )
        chosen += matches
    return chosen


def candidates(columns: list[Column]) -> list[Column]:
    """The columns that may hold components, when none were asked for."""
    unnamed_index = len(columns) > 1 and not columns[0].name and all(c.name for c in columns[1:])
    in_sets = {column for one, own in sets_of(columns) if one.is_certain for column in own}

    def is_annotation(column: Column) -> bool:
        # Unnamed text in the midst of the numbers is damage, and has to be reported.
        return column.is_time or (
            not column.is_numeric and bool(column.name or not column.position)
        )

    return [
        column
        for column in columns[unnamed_index:]
        if column in in_sets or labels.letter(column.name) or not is_annotation(column)
    ]


def selected(columns: list[Column], options: Options) -> list[Column]:
    return candidates(columns) if options.columns is None else requested(columns, options.columns)


def runs_of_four(columns: list[Column]) -> list[list[Column]]:
    """Every four neighbours among the first hundred columns."""
    return [columns[i : i + 4] for i in range(min(len(columns), 100) - 3)]


def has_unit_length(columns: Sequence[Column]) -> bool:
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm([column.values for column in columns], axis=0)
    lengths = lengths[lengths > 0]  # a sensor may start with zeros
    return bool(lengths.size and (abs(lengths - 1) < 0.02).mean() > 0.9)


def _offers(everything: list[Column], sets: Sequence[list[Column]]) -> str:
    """For each set, the shortest option that picks just it."""
    offers = []
    for own in sets[:12]:
        titles = [column.title for column in own]
        shared = next(
            titles[0][:n]
            for n in range(len(titles[0]), -1, -1)
            if all(t.startswith(titles[0][:n]) for t in titles)
        )
        prefix = own[0].group or re.sub(r"[\W_]+$", "", shared)
        others = [
            c
            for c in everything
            if c not in own and labels.plain(c.title).startswith(labels.plain(prefix))
        ]
        is_usable = prefix and not others and not re.search(r"^-?\d+$|,", prefix)
        positions = ",".join(str(column.position) for column in own)
        offers.append(
            f"{option('columns', prefix if is_usable else positions)} for {_listing(own)}"
        )
    return "; ".join(offers)


def component_order(
    everything: list[Column], columns: list[Column], options: Options
) -> tuple[list[Column], str]:
    """Those of the `columns` to read as a vector, and the component in each."""
    is_listed = options.columns is not None and len(names(options.columns)) == len(columns)
    sets = sets_of(columns)
    chosen = columns if is_listed else _likeliest(columns, sets, options)
    if len(chosen) in (3, 4):
        by_name = names_components([c.name for c in chosen]) or not any(c.group for c in chosen)
        spelt = [column.name if by_name else column.label for column in chosen]
        if order := labels.order_of(spelt, options.components, listed=is_listed):
            return chosen, order
    # Names that claim no order get an offer for each order, and never one that picks silently.
    open_sets = [
        own for one, own in sets if len(own) == 4 and (one.is_numbered or not one.is_certain)
    ]
    spelt_sets = [own for _, own in sets if own not in open_sets]
    spanned = {column for _, own in sets if len(own) == 4 for column in own}
    runs = [run for run in runs_of_four(columns) if run in open_sets or spanned.isdisjoint(run)]
    units = list(filter(has_unit_length, runs))
    remedies = [f"pass {_offers(everything, spelt_sets)}"] if spelt_sets else []
    remedies += [f"{_listing(run)} have unit length: {_both_orders(run)}" for run in units[:3]]
    remedies += [
        f"for {_listing(own)}, {_both_orders(own)}" for own in open_sets[:6] if own not in units
    ]
    if not remedies or len(columns) == 4:
        remedies += ["list three or four with --columns, scalar first"]
    is_log = len(columns) < len(everything) or any(c.runs_like_a_clock for c in columns[:1])
    if not (sets or units or is_log):
        remedies += [f"or pass {option('components', 'real')} for a real matrix"]
    raise ValueError(
        f"it is not clear which of the columns {_listing(columns)} are w, x, y and z; "
        + "; ".join(remedies)
    )


def _both_orders(run: list[Column]) -> str:
    def offer(listed: list[Column]) -> str:
        text = option("columns", ",".join(str(column.position) for column in listed))
        is_kept = labels.order_of([c.name for c in listed], None, listed=True) == "wxyz"
        return text if is_kept else f"{text} with {option('components', 'wxyz')}"

    return (
        f"pass {offer([run[3], *run[:3]])} if the scalar part is last, as in TUM and ROS, "
        f"or {offer(run)} if it is first"
    )


def _likeliest(
    columns: list[Column], sets: list[tuple[labels.Set, list[Column]]], options: Options
) -> list[Column]:
    """The only full set, or else the columns but for those that count time."""
    full = [(one, own) for one, own in sets if len(own) == 4]
    sure = [own for one, own in full if one.is_certain] or [
        own for _, own in full if has_unit_length(own)
    ]
    if options.components == "xyz" and len(columns) > 4:
        return columns  # the option asks for one of the triples, perhaps
    if len(sure) == 1:
        return sure[0]
    named = {column for one, own in sets if one.is_certain for column in own}
    clocks = [
        c for c in columns if c not in named and not labels.letter(c.name) and c.runs_like_a_clock
    ]
    rest = [column for column in columns if column not in clocks]
    if not clocks or len(rest) < 3 or len(columns) == len(options.components or ""):
        return columns
    if any(own == rest for _, own in sets) or len(rest) == len(options.components or ""):
        return rest
    if len(columns) == 4 and not has_unit_length(columns):
        positions = ",".join(str(column.position) for column in rest)
        raise ValueError(
            f"column {clocks[0].title!r} runs like a time or a counter; if it is one, pass "
            f"{option('columns', positions)}, and if not, "
            "name the order of all four with --components"
        )
    return columns
