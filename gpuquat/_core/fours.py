"""Four bare numbers may be one quaternion or four real ones. Where both fit, we say so."""

import numbers

from .warning import warn


def warn_of_four_numbers(value: object, *shapes: tuple[int, ...]) -> None:
    """For a value that is read as real numbers, and broadcasts against these shapes."""
    if (
        isinstance(value, list | tuple)
        and len(value) == 4
        and all(isinstance(entry, numbers.Real) for entry in value)
        and all(shape[-1:] in ((), (1,), (4,)) for shape in shapes)
    ):
        warn(
            "beside a QArray, a list of four is four real numbers; write gpuquat.quaternion(w, x, "
            "y, z) for one quaternion, or numpy.array([...]) for real numbers"
        )


def warn_of_four_columns(name: str) -> None:
    warn(
        f"the four real columns of {name} are read as w, x, y and z, but would fit as a real "
        "matrix too; write gpuquat.asarray(X) for the first, or gpuquat.from_components(X)"
    )
