"""Signatures turned so that one bit of 512 of them is one vector. For workers only.

A vector has 8 lanes, and stands for a *block* of 512 signatures: bit `r` in lane `l` for number
`8 * r + l`. *Slice* `b` has each block's vector of bit `b`. A *set* of signatures is a row of
`sets` and of `blocks`: its vectors that are not empty, and their blocks' numbers.

numba would not run loops as short as these on vectors, so they are written in LLVM's own terms.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pmh_cli.base.compiled import inner

LANES, BLOCK = 8, 512
_VECTOR, _WHOLE = ir.VectorType(ir.IntType(64), LANES), ir.IntType(BLOCK)
_FIRST_LANE = ir.VectorType(ir.IntType(32), LANES)(None)


@inner
def turn(signatures: np.ndarray, slices: np.ndarray, everyone: np.ndarray) -> None:
    """Fills the 64 rows of `slices`, and the set `everyone`."""
    u64, rows = np.uint64, np.empty(BLOCK, np.uint64)
    for block in range((len(signatures) + BLOCK - 1) // BLOCK):
        some = signatures[block * BLOCK : (block + 1) * BLOCK]
        for posting in range(u64(len(some))):
            rows[posting] = some[posting]
        _transpose(rows, slices, block)
        for lane in range(LANES):
            used = u64((len(some) - lane + LANES - 1) // LANES)
            everyone[block * LANES + lane] = ~u64(0) >> u64(64) - used if used else u64(0)


@intrinsic
def _transpose(typing: Any, rows: Any, slices: Any, block: Any) -> Any:
    """Swaps the two far quarters of ever smaller squares, and enters the block into the slices."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first, slices = (_rows(context, builder, signature.args[n], given[n]) for n in (0, 1))
        number, mask = ir.IntType(64), 2**64 - 1
        for step in (32, 16, 8, 4, 2, 1):
            mask ^= mask << step & 2**64 - 1
            with cgutils.for_range(builder, number(32)) as loop:
                row = builder.add(loop.index, builder.and_(loop.index, number(-step)))
                places = [first(number(0), builder.add(row, number(n))) for n in (0, step)]
                low, high = (builder.load(place, align=8) for place in places)
                swapped = builder.xor(builder.lshr(low, _VECTOR(step)), high)
                swapped = builder.and_(swapped, _VECTOR(mask))
                low = builder.xor(low, builder.shl(swapped, _VECTOR(step)))
                builder.store(low, places[0], align=8)
                builder.store(builder.xor(high, swapped), places[1], align=8)
        with cgutils.for_range(builder, number(64)) as loop:
            vector = builder.load(first(number(0), loop.index), align=8)
            builder.store(vector, slices(loop.index, given[2]), align=8)

    return types.void(rows, slices, types.int64), generate


@intrinsic
def _keep_equal(
    typing: Any, arrays: Any, source: Any, size: Any, target: Any, start: Any, stop: Any
) -> Any:
    """Set `target` becomes those of `source` that pass the tests from `start` to `stop`.

    `arrays` is slices, sets, blocks and tests. A test is a column: a bit, and then all ones if it
    must be clear, else zeros. Returns how many signatures are left, and in how many vectors.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[0])
        views = zip(arrays, values, (LANES, LANES, 1, 1), strict=True)
        slices, sets, blocks, tests = (_rows(context, builder, *view) for view in views)
        _, source, size, target, start, stop = given
        number = size.type
        counts, end = (cgutils.alloca_once_value(builder, v) for v in (_VECTOR(None), number(0)))
        passed = cgutils.alloca_once(builder, _VECTOR)
        with cgutils.for_range(builder, size) as loop:
            held, block = (builder.load(of(source, loop.index), align=8) for of in (sets, blocks))
            builder.store(held, passed)
            with cgutils.for_range(builder, stop, start=start) as test:
                bit, other = (builder.load(tests(number(n), test.index)) for n in (0, 1))
                other = builder.insert_element(_VECTOR(None), other, number(0))
                other = builder.shuffle_vector(other, other, _FIRST_LANE)
                theirs = builder.xor(builder.load(slices(bit, block), align=8), other)
                builder.store(builder.and_(builder.load(passed), theirs), passed)
            held = builder.load(passed)
            builder.store(held, sets(target, at := builder.load(end)), align=8)
            builder.store(block, blocks(target, at))
            used = builder.icmp_unsigned("!=", builder.bitcast(held, _WHOLE), _WHOLE(0))
            builder.store(builder.add(at, builder.zext(used, at.type)), end)
            ones = _call(builder, "llvm.ctpop.v8i64", _VECTOR, held)
            builder.store(builder.add(builder.load(counts), ones), counts)
        count = _call(builder, "llvm.vector.reduce.add.v8i64", number, builder.load(counts))
        return context.make_tuple(builder, signature.return_type, [count, builder.load(end)])

    u64, i64 = types.uint64, types.int64
    return types.UniTuple(i64, 2)(arrays, u64, i64, u64, i64, i64), generate


keep_equal = cast(Callable[..., tuple[int, int]], _keep_equal)


def _rows(context: Any, builder: Any, kind: Any, value: Any, lanes: int = LANES) -> Any:
    """A function from a row of this array, and a place in it, to the address of that vector."""
    array = context.make_array(kind)(context, builder, value)
    width = builder.extract_value(array.shape, kind.ndim - 1)

    def address(row: Any, place: Any) -> Any:
        at = builder.add(builder.mul(row, width), builder.mul(place, place.type(lanes)))
        first = builder.gep(array.data, [at])
        return builder.bitcast(first, _VECTOR.as_pointer()) if lanes > 1 else first

    return address


def _call(builder: Any, name: str, result: Any, vector: Any) -> Any:
    kind = ir.FunctionType(result, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])
