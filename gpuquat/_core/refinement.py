"""Iterative refinement of the solution of a linear system."""

from collections.abc import Callable, Iterator

from .._backend import Stack


def refinement_steps(
    solve: Callable[[Stack], Stack],
    residual_of: Callable[[Stack], Stack],
    rhs: Stack,
    max_steps: int,
) -> Iterator[tuple[Stack, Stack]]:
    """Yield the solution and its residual: at first, and again after each correction.

    `solve` applies the factors. The caller stops as soon as its own test is met.
    """
    X = solve(rhs)
    for _ in range(max_steps):
        residual = residual_of(X)
        yield X, residual
        X = X + solve(residual)
    yield X, residual_of(X)
