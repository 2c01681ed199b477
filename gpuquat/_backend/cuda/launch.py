"""Launches of the kernels. CuPy checks no argument, so every scalar gets its exact width here."""

import math
from typing import Any

import numpy as np

from ..arrays import Namespace, RealArray, Stack, Tensor
from ..sums import Sum, product_shape
from . import catalogue
from .catalogue import MAX_TERMS, SIDE, THREADS, Kernel, Tile

_MOST_BLOCKS = 2**31 - 1  # batches go along the grid's x, because y and z end at 65,535


class Launcher:
    """The kernels of one device, which must be current, and dtype. Each compiles on first use."""

    def __init__(self, cupy: Any, dtype: np.dtype[np.floating]) -> None:
        self._cupy: Namespace = cupy
        self._dtype = dtype
        self._elementwise = catalogue.elementwise_kernels(dtype)
        self._functions: dict[str, Any] = {}

    def fused(
        self,
        left: Sum,
        right: Sum,
        plus: Sum,
        hermitian: bool,
        measure: bool,
        tile: Tile | None = None,
    ) -> tuple[Stack, RealArray]:
        """The product in one launch, and each block's sums if `measure` is set."""
        batch, m, k, n = product_shape(left, right, plus)
        tile = tile or catalogue.tile_for(self._dtype, batch, m, n)
        tiles = tile.count(m, n, hermitian)
        out, sums, epilogue = self._epilogue(plus, batch, m, n, tiles, hermitian, measure)
        operands = (*self._operand(left, out), *self._operand(right, out))
        self._launch(
            tile.kernel(self._dtype),
            batch * tiles,
            *operands,
            *epilogue,
            np.int64(k),
            np.int32(tiles),
        )
        return out, sums

    def cublas(
        self, left: Sum, right: Sum, plus: Sum, hermitian: bool, measure: bool
    ) -> tuple[Stack, RealArray]:
        """The same as `fused`, around one batched real GEMM."""
        batch, m, _, n = product_shape(left, right, plus)
        a = self._write("pack_left", left, 8, batch)
        b = self._write("pack_right", right, 8, batch)
        products = self._cupy.matmul(a.reshape(-1, *a.shape[2:]), b.reshape(-1, *b.shape[2:]))
        del a, b
        tiles = _squares(m, n)
        out, sums, epilogue = self._epilogue(plus, batch, m, n, tiles, hermitian, measure)
        self._launch(self._elementwise["unpack"], batch * tiles, products, *epilogue)
        return out, sums

    def adjoint(self, stack: Stack) -> Stack:
        return self._write("evaluate", Sum.of(stack).H, 4, stack.shape[1])

    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        cupy, shape = self._cupy, np.broadcast_shapes(a.shape, b.shape)
        out, size = cupy.empty(shape, dtype=self._dtype), math.prod(shape[1:])
        arguments = []
        for factor in (a, b):
            dense = cupy.ascontiguousarray(
                factor if factor.size == 4 else cupy.broadcast_to(factor, shape)
            )
            arguments += [dense, np.int64(dense.size // 4)]
        self._launch(
            self._elementwise["hamilton"], -(-size // THREADS), *arguments, out, np.int64(size)
        )
        return out

    def _write(self, name: str, operand: Sum, planes: int, batch: int) -> Stack:
        out = self._cupy.empty((planes, batch, *operand.shape), dtype=self._dtype)
        sizes = map(np.int64, out.shape[1:])
        blocks = batch * _squares(*operand.shape)
        self._launch(self._elementwise[name], blocks, *self._operand(operand, out), out, *sizes)
        return out

    def _epilogue(
        self, plus: Sum, batch: int, m: int, n: int, tiles: int, hermitian: bool, measure: bool
    ) -> tuple[Stack, RealArray, tuple[Any, ...]]:
        out = self._cupy.empty((4, batch, m, n), dtype=self._dtype)
        sums = self._cupy.empty((batch, tiles, 2) if measure else (1,), dtype=np.float64)
        sizes, flags = map(np.int64, (batch, m, n)), map(np.int32, (hermitian, measure))
        return out, sums, (*self._operand(plus, out), out, sums, *sizes, *flags)

    def _operand(self, operand: Sum, placeholder: Stack) -> tuple[Any, ...]:
        """The parameters of OPERAND_PARAMETERS. Unused pointers are never read."""
        weights = [weight for weight, _ in operand.terms]
        stacks = [stack for _, stack in operand.terms]
        unused = MAX_TERMS - len(stacks)
        if unused < 0:
            raise ValueError(f"an operand has at most {MAX_TERMS} terms")
        plane = member = 0
        if stacks:
            shape = np.broadcast_shapes(*(stack.shape for stack in stacks))
            # A kernel sees only a pointer, so all that may differ from a dense tensor is the
            # stride between components. That spares the copy of a growing Krylov basis.
            if unused < MAX_TERMS - 1 or not stacks[0][0].flags.c_contiguous:
                stacks = [self._dense(stack, shape) for stack in stacks]
            plane = stacks[0].strides[0] // self._dtype.itemsize
            member = 0 if shape[1] == 1 else shape[2] * shape[3]
        return (
            *(stack[0] for stack in stacks),
            *[placeholder] * unused,
            *map(self._dtype.type, (*weights, *[0] * unused, operand.identity)),
            np.int64(plane),
            np.int64(member),
            np.int32(len(stacks)),
            np.int32(operand.adjoint),
        )

    def _dense(self, stack: Stack, shape: tuple[int, ...]) -> Stack:
        return self._cupy.ascontiguousarray(
            stack if stack.shape == shape else self._cupy.broadcast_to(stack, shape)
        )

    def _launch(self, kernel: Kernel, blocks: int, *arguments: Any) -> None:
        if not blocks:  # CuPy would launch one block
            return
        if blocks > _MOST_BLOCKS:
            raise ValueError(f"this needs {blocks} blocks in one launch; split the batch")
        if kernel.expression not in self._functions:
            module: Any = self._cupy.RawModule(
                code=catalogue.source(),
                options=catalogue.OPTIONS,
                name_expressions=[kernel.expression],
            )
            self._functions[kernel.expression] = module.get_function(kernel.expression)
        self._functions[kernel.expression](
            (blocks,), (THREADS,), arguments, shared_mem=kernel.shared_bytes
        )


def _squares(rows: int, columns: int) -> int:
    return -(-rows // SIDE) * -(-columns // SIDE)
