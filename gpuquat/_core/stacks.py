"""Operations on stacks, the real tensors ``(4, batch, rows, columns)`` that algorithms work on."""

import math

import numpy as np

from .._backend import ZERO, Array, Backend, Sum, backend_of


def mul(
    left: Array | Sum, right: Array | Sum, plus: Array | Sum = ZERO, *, hermitian: bool = False
) -> Array:
    """``left·right + plus``."""
    left = Sum.of(left)
    return backend_of(left.matrix).product(left, Sum.of(right), Sum.of(plus), hermitian=hermitian)


def minus_product(
    minuend: Array | Sum, left: Array | Sum, right: Array | Sum, *, hermitian: bool = False
) -> Array:
    """``minuend − left·right``."""
    return mul(-Sum.of(left), right, minuend, hermitian=hermitian)


def subtract_product(target: Array, left: Array | Sum, right: Array | Sum) -> None:
    """``target −= left·right``."""
    backend_of(target).product(-Sum.of(left), Sum.of(right), Sum.of(target), out=target)


def H(stack: Array | Sum) -> Sum:
    """The adjoint as an operand of a product; nothing is copied."""
    return Sum.of(stack).H


def adjoint(stack: Array) -> Array:
    return backend_of(stack).adjoint(stack)


def identity(backend: Backend, batch: int, rows: int, columns: int, dtype: Array) -> Array:
    stack = backend.xp.zeros((4, batch, rows, columns), dtype=dtype)
    stack[0] = backend.xp.eye(rows, columns, dtype=dtype)
    return stack


def as_stack(tensor: Array, batch_shape: tuple[int, ...]) -> Array:
    """Flatten the batch axes after broadcasting them. A single matrix stays single."""
    own, matrix_shape = tensor.shape[1:-2], tensor.shape[-2:]
    if math.prod(own) == 1:
        return tensor.reshape(4, 1, *matrix_shape)
    if own != batch_shape:
        padded = tensor.reshape(4, *[1] * (len(batch_shape) - len(own)), *own, *matrix_shape)
        tensor = backend_of(tensor).xp.broadcast_to(padded, (4, *batch_shape, *matrix_shape))
    return tensor.reshape(4, math.prod(batch_shape), *matrix_shape)


def norms(stack: Array) -> Array:
    """Frobenius norms on the host, for a stack that is known to be far from overflow."""
    backend = backend_of(stack)
    return np.sqrt(backend.to_host(backend.squared_norms(stack)), dtype=float)


def times(stack: Array, factors: Array) -> Array:
    """Each member times its own real factor, given on the host."""
    factors = np.asarray(factors, dtype=stack.dtype).reshape(-1, 1, 1)
    return stack * backend_of(stack).xp.asarray(factors)


def every(mask: Array) -> bool:
    """``mask.all()`` for a host vector, at a fifth of the overhead, which small matrices notice."""
    return bool(np.count_nonzero(mask) == len(mask))


def members(stack: Array, chosen: Array) -> Array:
    """The members that a host mask selects; the stack itself if that is all of them."""
    if every(chosen):
        return stack
    return backend_of(stack).xp.take(
        stack, backend_of(stack).xp.asarray(chosen.nonzero()[0]), axis=1
    )


def with_members(stack: Array, chosen: Array, values: Array) -> Array:
    """`stack` with the chosen members replaced. It may be overwritten, and is None at first."""
    if every(chosen):
        return values
    xp = backend_of(values).xp
    if stack is None:
        stack = xp.zeros((4, len(chosen), *values.shape[2:]), dtype=values.dtype)
    stack[:, xp.asarray(chosen.nonzero()[0])] = values
    return stack


def peaks(stack: Array) -> Array:
    """The largest absolute component of each member, on the host; NaN where there is one."""
    if not stack.size:
        return np.zeros(stack.shape[1])
    backend = backend_of(stack)
    if stack.size < 2**14:
        return backend.to_host(abs(stack).max(axis=(0, 2, 3)))
    highest, lowest = stack.max(axis=(2, 3)), stack.min(axis=(2, 3))
    return backend.to_host(backend.xp.maximum(highest, -lowest).max(axis=0))


def balancing_factors(peak: Array, dtype: Array) -> Array:
    """Powers of two, exact to multiply by, that bring each peak close to 1."""
    limit = np.finfo(dtype).maxexp - 4
    exponents = np.frexp(peak)[1]
    return np.ldexp(1.0, np.minimum(np.maximum(-exponents, -limit), limit))
