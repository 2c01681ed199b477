"""Choose among the named arrays of a .mat or .npz file."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._core.array import QArray
from .._core.frames import Frame
from . import labels
from .layout import from_array
from .options import Options, names, option
from .parts import Matrix, from_parts


class Variable(NamedTuple):
    """An array, or a struct's field, which is then named as in ``A.w``."""

    read: Callable[[], Any]
    shape: tuple[int, ...] = ()
    is_quaternion: bool = False  # an object of that class, or a part of one
    is_whole: bool = False  # the object itself


def from_variables(variables: Mapping[str, Variable], options: Options) -> Matrix:
    """The variable that was asked for, the only one, or the only set of named parts."""
    if not variables:
        raise ValueError("it holds no numeric variable")
    is_listed = False
    if options.variable is None:
        chosen = _only_one(variables)
    else:
        chosen = [str(name) for name in names(options.variable)]
        is_listed = len(chosen) > 1
        if len(chosen) == 1 and chosen[0] not in variables:
            chosen = _parts_of(chosen[0], variables) or chosen
        if absent := [name for name in chosen if name not in variables]:
            raise ValueError(f"there is no variable {absent[0]!r}; it holds {_listing(variables)}")
    if len(chosen) == 1:
        return from_array(variables[chosen[0]].read(), options)
    order = options.components
    if len(chosen) in (3, 4):
        order = labels.order_of(chosen, options.components, listed=is_listed)
        if order is None:
            raise ValueError(f"it is not clear which of {', '.join(chosen)} are w, x, y and z")
    parts = [variables[name].read() for name in chosen]
    if any(isinstance(part, Frame | QArray) for part in parts):
        raise ValueError(f"{', '.join(chosen)} are not all plain arrays, as components must be")
    if (
        order
        and "w" in order
        and not all(parts[order.index("w")].shape)
        and all(parts[order.index("x")].shape)
    ):
        del parts[order.index("w")]  # a pure quaternion object has an empty scalar part
        order = order.replace("w", "")
    return from_parts(parts, order)


def _listing(variables: Mapping[str, Variable]) -> str:
    shortest = sorted(variables, key=lambda name: name.count(".") + name.count("{"))
    return ", ".join(shortest[:30]) + (", …" if len(variables) > 30 else "")


def _sets(variables: Mapping[str, Variable]) -> list[tuple[labels.Set, list[str]]]:
    every = [name for name, variable in variables.items() if not variable.is_whole]
    found = []
    for holder in dict.fromkeys(name.rpartition(".")[0] for name in every):
        own = [name for name in every if name.rpartition(".")[0] == holder]
        # MATLAB's names are case-sensitive: A0 and a0 belong to different sets.
        sets = [(one, own) for one in labels.find_sets(own)]
        for initial in dict.fromkeys(name[0] for name in own if len(name) > 1):
            alike = [name for name in own if name[0] == initial]
            sets += [(one, alike) for one in labels.find_sets(alike)]
        unique = {frozenset(among[i] for i in one.members): (one, among) for one, among in sets}
        found += [
            (one, [among[i] for i in one.members])
            for key, (one, among) in unique.items()
            if not any(key < other for other in unique)
        ]
    return found


def _stem(parts: list[str]) -> str:
    """What the names of the parts begin with, such as A for A0 to A3 or for A.w to A.z."""
    length = next(
        n for n in range(len(parts[0]), -1, -1) if all(p.startswith(parts[0][:n]) for p in parts)
    )
    return parts[0][:length].rstrip("._")


def _parts_of(name: str, variables: Mapping[str, Variable]) -> list[str]:
    sets = _sets(variables)
    found = [parts for _, parts in sets if _stem(parts) == name]
    found = found or [parts for one, parts in sets if name and one.stem == labels.plain(name)]
    if len(found) == 1:
        return found[0]
    fields = {key: value for key, value in variables.items() if key.startswith(f"{name}.")}
    return _only_one(fields) if fields else []


def _only_one(variables: Mapping[str, Variable]) -> list[str]:
    sets = _sets(variables)
    # Beside x, y and z alone, any other variable might be the scalar part.
    choices = [
        parts
        for one, parts in sets
        if (len(parts) == 4 and not one.is_numbered) or len(parts) == len(variables)
        if one.is_certain or len({variables[name].shape for name in parts}) == 1
    ]
    in_sets = {name for parts in choices for name in parts}
    rest = {name: variable for name, variable in variables.items() if name not in in_sets}
    outermost = [name for name in rest if "." not in name]
    objects = [[name] for name, variable in rest.items() if variable.is_quaternion]
    fitting = [[name] for name, variable in rest.items() if 4 in variable.shape]
    if not choices and not objects:
        if len(outermost) == 1 and (4 in rest[outermost[0]].shape or not fitting):
            return outermost
        if len(rest) == 1 or (len(fitting) == 1 and "." in fitting[0][0]):
            return fitting[0] if fitting else list(rest)
    # A struct or an object does not outrank a plain array that may hold quaternions too.
    is_nested = bool(objects) or any("." in parts[0] for parts in choices)
    rivals = [
        parts for parts in fitting if is_nested and "." not in parts[0] and parts not in objects
    ]
    if len(choices + objects) == 1 and not rivals:
        return (choices + objects)[0]
    objects.sort(key=lambda parts: parts[0].count("{"))
    offers = choices + objects + [parts for parts in fitting if parts not in objects]
    spelt = [
        _stem(parts)
        if _stem(parts) and (len(parts) == 1 or _stem(parts) not in variables)
        else ",".join(parts)
        for parts in offers
    ]
    remedy = "".join(f"pick {option('variable', name)}, " for name in spelt[:8])
    raise ValueError(
        f"it holds several variables ({_listing(variables)}); "
        f"{remedy}{'or ' if remedy else ''}"
        "name an array or list the four parts with --variable, scalar first"
    )
