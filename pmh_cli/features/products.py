"""Dot products between descriptors, in bytes. Quantising and matching are mostly these.

Processors multiply bytes four times as fast as floats, but neither BLAS nor numba uses that. So
the innermost loop is written in LLVM's own terms here. Its results are exact on every machine.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pmh_cli.base.compiled import kernel

ROWS, WIDTH = 2, 64  # a tile, whose sums stay in registers
# By the processor's feature: columns in a vector, each with two of its values, and the call.
_VECTORS = {
    "+avx512bw": (32, "llvm.x86.avx512.pmaddubs.w.512"),
    "+avx2": (16, "llvm.x86.avx2.pmadd.ub.sw"),
}


def as_table(columns: np.ndarray) -> np.ndarray:
    """Rows of uint8 in the order in which `products` reads them."""
    if spare := -len(columns) % WIDTH:
        columns = np.vstack([columns, np.zeros((spare, columns.shape[1]), np.uint8)])
    pairs = np.ascontiguousarray(columns).view(np.uint16)
    pairs = pairs.reshape(-1, WIDTH, pairs.shape[1])
    return np.ascontiguousarray(pairs.transpose(0, 2, 1))


def products(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """uint16: each row times each vector of the table, then some columns of zeros.

    `values` are uint8, up to 15. A sum above 65,535 wraps round.
    """
    count = len(values)
    if count % ROWS:
        values = np.vstack([values, values[:1]])
    found = np.empty((len(values), len(table) * WIDTH), np.uint16)
    _tiles(np.ascontiguousarray(values).view(np.uint16), table, found)
    return found[:count]


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """uint16: the squared distance from each row of values in `a` to each in `b`.

    Some columns without meaning may follow.
    """
    found = products(a, as_table(b))
    squares = (np.einsum("ij->i", rows * rows, dtype=np.uint16) for rows in (a, b))
    _to_distances(found, *squares)
    return found


@kernel
def _to_distances(found: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> None:
    for i in range(np.uint64(len(ours))):
        for j in range(np.uint64(len(theirs))):
            found[i, j] = ours[i] + theirs[j] - found[i, j] - found[i, j]


@kernel
def _tiles(pairs: np.ndarray, table: np.ndarray, found: np.ndarray) -> None:
    for part in range(len(table)):
        for row in range(0, len(pairs), ROWS):
            tile(pairs, table, found, row, part)


@intrinsic
def tile(typing: Any, pairs: Any, table: Any, found: Any, row: Any, part: Any) -> Any:
    """Fills `found[row : row + ROWS, part * WIDTH : (part + 1) * WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def address(array: int, *index: tuple[Any, int]) -> Any:
            kind = signature.args[array]
            held = context.make_array(kind)(context, builder, given[array])
            at = [builder.add(start, start.type(offset)) for start, offset in index]
            return cgutils.get_item_pointer(context, builder, kind, held, at)

        def as_vector(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        row, part = given[3:]
        zero, first = row.type(0), ir.IntType(32)(0)
        features = context.codegen().magic_tuple()[2]
        lanes, call = next((_VECTORS[has] for has in _VECTORS if has in features), (16, ""))
        vector = ir.VectorType(ir.IntType(16), lanes)
        tile = [(r, v) for r in range(ROWS) for v in range(WIDTH // lanes)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in tile]
        shape = context.make_array(signature.args[0])(context, builder, given[0]).shape
        with cgutils.for_range(builder, builder.extract_value(shape, 1)) as loop:
            for (r, v), total in zip(tile, sums, strict=True):
                pair = builder.load(address(0, (row, r), (loop.index, 0)))
                lone = builder.insert_element(vector(None), pair, first)
                repeated = builder.shuffle_vector(
                    lone, lone, ir.VectorType(first.type, lanes)(None)
                )
                place = address(1, (part, 0), (loop.index, 0), (zero, v * lanes))
                columns = builder.load(as_vector(place), align=2)
                more = _pair_products(builder, columns, repeated, call)
                builder.store(builder.add(builder.load(total), more), total)
        left = builder.mul(part, part.type(WIDTH))
        for (r, v), total in zip(tile, sums, strict=True):
            builder.store(
                builder.load(total), as_vector(address(2, (row, r), (left, v * lanes))), 2
            )
        return context.get_dummy_value()

    return types.void(pairs, table, found, types.intp, types.intp), generate


def _pair_products(builder: Any, a: Any, b: Any, call: str) -> Any:
    """In each 16-bit lane: the low bytes' product plus the high bytes'."""
    if call:
        as_bytes = ir.VectorType(ir.IntType(8), 2 * a.type.count)
        kind = ir.FunctionType(a.type, [as_bytes, as_bytes])
        function = cgutils.get_or_insert_function(builder.module, kind, call)
        return builder.call(function, [builder.bitcast(factor, as_bytes) for factor in (a, b)])
    low = builder.mul(*(builder.and_(factor, a.type(255)) for factor in (a, b)))
    high = builder.mul(*(builder.lshr(factor, a.type(8)) for factor in (a, b)))
    return builder.add(low, high)
