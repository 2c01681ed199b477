"""Which component a name stands for, be it a column's, a variable's or a file's.

A name alone says little: "wx" may be a rate, and "Power (W)" is no scalar part. So names are read
together. A *set* is three or four that are the same but for one piece, which spells the components.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .options import option

_UNIT = re.compile(r"\s*[(\[{<][^()\[\]{}<>]*[)\]}>]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")
_VECTORS = (
    *map(tuple, ("xyz", "ijk", "123", "bcd", "rgb")),
    ("roll", "pitch", "yaw"),
    ("red", "green", "blue"),
)
_PLAIN_SCALARS = ("w", "re", "real", "scalar")
_SCALARS = {
    "x": (*_PLAIN_SCALARS, "s", "r", "0", "o"),
    "i": (*_PLAIN_SCALARS, "s", "r", "0", "1", "a"),
    "1": (*_PLAIN_SCALARS, "s", "r", "0"),
    "b": ("a",),
}
_SPELLINGS = {*(word for words in (*_VECTORS, *_SCALARS.values()) for word in words), *"456"}
_QUATERNION = re.compile(r"(^q|q$|quat|orient|attitude|^ori$|^att$|^rot(ation)?$|^e$)")
_FILLERS = ("part", "component", "value", "unit")
_LETTERS = dict(zip("xyzijk", "xyzxyz", strict=True)) | dict.fromkeys(_PLAIN_SCALARS, "w")


class Set(NamedTuple):
    """The positions of the names, in the order (w,) x, y, z unless `is_numbered`."""

    members: tuple[int, ...]
    stem: str  # what the names share, in plain letters
    is_certain: bool  # else they are just counted through, as in col0 to col3, and claim no order
    is_numbered: bool = False  # from 1 to 4, which leaves open whether the scalar is first or last
    is_counted: bool = False  # from 0 or from a, where a scalar part that is first is only a guess

    @property
    def order(self) -> str:
        """The component of each member, by rising position."""
        letters = dict(zip(self.members, "wxyz"[-len(self.members) :], strict=True))
        return "".join(letters[position] for position in sorted(self.members))


def plain(name: str) -> str:
    """Letters and digits alone, in lower case."""
    return "".join(filter(str.isalnum, name.casefold()))


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(without_unit(name))]


def letter(name: str) -> str:
    """The component that a name such as X, qx, acc_x or quatReal suggests by itself; else empty."""
    parts = words(name) or [plain(name)]
    found = {_LETTERS[word] for word in parts if word in _LETTERS}
    short = re.fullmatch(r"(?:[a-z]|quat|acc|gyro?|mag|pos|rot)([wxyz])|q([ijk])", parts[-1])
    if not found and short:
        found = {_LETTERS[short[1] or short[2]]}
    is_time = any(word in parts for word in ("time", "timestamp", "clock"))
    return found.pop() if len(found) == 1 and not is_time else ""


def letters(names: Sequence[str]) -> list[str]:
    """`letter` for each. A scalar part, unlike power_w, has no word that is foreign to the rest."""
    found = list(map(letter, names))
    rest = " ".join(plain(n) for n, part in zip(names, found, strict=True) if part not in "w")

    def belongs(word: str) -> bool:
        word = word.removesuffix("w")
        return (
            word in (*_PLAIN_SCALARS, *_FILLERS) or word in rest or bool(_QUATERNION.search(word))
        )

    return [
        "" if part == "w" and rest and not all(map(belongs, words(name))) else part
        for name, part in zip(names, found, strict=True)
    ]


def _groups(names: Sequence[str]) -> dict[tuple[str, str], dict[str, set[int]]]:
    """For each text before and after a piece, the names that have each spelling there."""
    groups: dict[tuple[str, str], dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for position, name in enumerate(names):
        name = name[:200]
        last_unit = re.sub(rf"{_UNIT.pattern}\s*$", "", name)
        for text in {plain(name), plain(last_unit), plain(without_unit(name))}:
            for spelling in _SPELLINGS:
                start = text.find(spelling)
                while start >= 0:
                    before, after = text[:start], text[start + len(spelling) :]
                    if not (
                        spelling.isdigit()
                        and (before[-1:] + after[:1]).strip("abcdefghijklmnopqrstuvwxyz")
                    ):
                        groups[before, after][spelling].add(position)
                    start = text.find(spelling, start + 1)
    return groups


def _sets_in(stem: str, group: dict[str, set[int]]) -> Iterator[Set]:
    is_quaternion = bool(_QUATERNION.search(stem))
    for vector in _VECTORS:
        if not all(word in group for word in vector):
            continue
        is_counted = vector[0] in "1b"
        scalars = [word for word in _SCALARS.get(vector[0], ()) if word in group]
        scalars = [word for word in scalars if word in _PLAIN_SCALARS] or scalars
        spelt = [*scalars, *vector]
        if vector[0] == "1" and "4" in group:
            spelt = [] if scalars or "5" in group else [*vector, "4"]
        members = tuple(position for word in spelt for position in group[word])
        if not spelt or len(members) != len(spelt) or len(spelt) > 4:
            continue  # a longer series, or repeated names
        if len(members) == 4:
            is_certain = is_quaternion or spelt[0] in _PLAIN_SCALARS or vector[0] == "i"
            yield Set(members, stem, is_certain, "4" in spelt, is_counted and spelt[0] in "0a")
        elif vector[0] != "b":
            yield Set(members, stem, is_quaternion or not is_counted)


def find_sets(names: Sequence[str]) -> list[Set]:
    """From left to right, without those that are part of a larger one."""
    found: dict[frozenset[int], Set] = {}
    for (before, after), group in sorted(
        _groups(names).items(), key=lambda item: len("".join(item[0]))
    ):
        for one in _sets_in(before + after, group):
            found.setdefault(frozenset(one.members), one)
    # A scalar part may have a name of its own kind beside its vector, as in real, imag_i, ….
    taken = {position for members in found for position in members}
    for position in (i for i, name in enumerate(names) if i not in taken and letter(name) == "w"):
        beside = [
            one
            for one in found.values()
            if len(one.members) == 3
            and position in (min(one.members) - 1, max(one.members) + 1)
            and letters([names[i] for i in (position, *one.members)])[0]
        ]
        if len(beside) == 1:
            is_plain_real = plain(without_unit(names[position])) in _PLAIN_SCALARS
            is_certain = is_plain_real or bool(_QUATERNION.search(beside[0].stem))
            joined = Set((position, *beside[0].members), beside[0].stem, is_certain)
            found[frozenset(joined.members)] = joined
    kept = [one for key, one in found.items() if not any(key < other for other in found)]
    return sorted(kept, key=lambda one: min(one.members))


def look_like_components(names: Sequence[str]) -> bool:
    """Whether reading them by position might go against what they say."""
    return any(map(letter, names)) or any(
        sum(word in group for word in vector) >= 2
        for (before, after), group in _groups(names).items()
        for vector in _VECTORS
        if vector[0] not in "1b" or _QUATERNION.search(before + after)
    )


def order_of(
    names: Sequence[str], components: str | None, *, listed: bool, are_files: bool = False
) -> str | None:
    """The component of each of three or four names; None if that is not clear.

    `components` must agree with names that spell the components, and wins over mere numbers. Names
    that were `listed` one by one, and spell no order together, stand in the order of the list.
    Files that are numbered from 0 keep their numbers, since a pattern lists them in any order.
    """
    shown = ", ".join(names)
    whole = next((one for one in find_sets(names) if len(one.members) == len(names)), None)
    if components is not None and len(components) != len(names):
        raise ValueError(f"components={components!r} does not fit the {len(names)} parts {shown}")
    if whole and whole.is_counted and components and (listed or whole.is_certain):
        return components
    if whole and whole.is_counted and listed and not are_files:
        return "wxyz"
    in_stem = (
        whole and (whole.is_numbered or whole.is_counted) and re.search("wxyz|xyzw", whole.stem)
    )
    if whole and in_stem and not components and (are_files or not listed):  # as in quat_xyzw_0
        return "".join(in_stem[0][whole.members.index(position)] for position in range(4))
    if whole and whole.is_numbered and whole.is_certain and not (components or listed):
        raise ValueError(
            f"{shown} do not tell which is the scalar part; pass {option('components', 'wxyz')} "
            f"if it is number 1, or {option('components', 'xyzw')} if it is number 4"
        )
    if whole and (whole.is_numbered or not whole.is_certain) and "w" not in map(letter, names):
        if listed:
            return components or (
                "wxyz"[-len(names) :] if whole.is_numbered or len(names) == 3 else whole.order
            )
        ranks = [whole.members.index(position) for position in range(len(names))]
        return "".join((components or "wxyz"[-len(names) :])[rank] for rank in ranks)
    said = list(whole.order) if whole else letters(names)
    known = [part for part in said if part]
    is_consistent = len(set(known)) == len(known)
    if components is not None:
        if (
            len(known) >= 3
            and is_consistent
            and any(a and a != b for a, b in zip(said, components, strict=True))
        ):
            raise ValueError(
                f"components={components!r} contradicts the names {shown}; leave it out"
            )
        return components
    if sorted(said) == list("wxyz"[-len(names) :]):
        return "".join(said)
    if listed and len(names) == 4 and len(known) == 3 and is_consistent:
        return "".join(part or (set("wxyz") - set(known)).pop() for part in said)
    if (listed and len(set(known)) < 3) or not look_like_components(names):
        return "wxyz"[-len(names) :]
    return None
