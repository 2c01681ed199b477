"""Where the recursive factorizations cut a range in two."""


def split(start: int, stop: int, unit: int) -> int:
    """A point near the middle that leaves whole panels on its left."""
    return start + unit * max(1, round((stop - start) / (2 * unit)))
