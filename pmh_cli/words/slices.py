"""Signatures turned so that one bit of 512 of them is one vector. For workers only.

A *block* is 64 vectors of 8 lanes. Bit `r` in lane `l` of vector `b` is bit `b` of the block's
signature `8 * r + l`. A *set* of signatures has one such vector for each block. numba would not run
loops as short as these on vectors, so the innermost ones are written in LLVM's own terms.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pmh_cli.compiled import inner

LANES, BLOCK = 8, 512
STRIDE = BLOCK + LANES  # so that one bit of many blocks does not fall into one set of the cache
_VECTOR = ir.VectorType(ir.IntType(64), LANES)


@inner
def turn(signatures: np.ndarray, slices: np.ndarray, everyone: np.ndarray) -> None:
    """Fills `slices` with blocks, and the set `everyone` with a vector for each."""
    u64 = np.uint64
    for block in range((len(signatures) + BLOCK - 1) // BLOCK):
        some, rows = signatures[block * BLOCK : (block + 1) * BLOCK], slices[block * STRIDE :]
        for posting in range(u64(len(some))):
            rows[posting] = some[posting]
        _transpose(rows)
        for lane in range(LANES):
            used = u64((len(some) - lane + LANES - 1) // LANES)
            everyone[block * LANES + lane] = ~u64(0) >> u64(64) - used if used else u64(0)


@intrinsic
def _transpose(typing: Any, rows: Any) -> Any:
    """Swaps the two far quarters of ever smaller squares."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, given[0]).data
        number, mask = ir.IntType(64), 2**64 - 1
        for step in (32, 16, 8, 4, 2, 1):
            mask ^= mask << step & 2**64 - 1
            with cgutils.for_range(builder, number(32)) as loop:
                row = builder.add(loop.index, builder.and_(loop.index, number(-step)))
                places = [_vector(builder, first, row, LANES, n * LANES) for n in (0, step)]
                low, high = (builder.load(place, align=8) for place in places)
                swapped = builder.xor(builder.lshr(low, _VECTOR(step)), high)
                swapped = builder.and_(swapped, _VECTOR(mask))
                low = builder.xor(low, builder.shl(swapped, _VECTOR(step)))
                builder.store(low, places[0], align=8)
                builder.store(builder.xor(high, swapped), places[1], align=8)

    return types.void(rows), generate


@intrinsic
def _keep_equal(
    typing: Any, sets: Any, source: Any, target: Any, slices: Any, blocks: Any, bit: Any, value: Any
) -> Any:
    """`sets[target]` becomes those of `sets[source]` whose `bit` is `value`. Returns how many."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sets, slices = (
            context.make_array(signature.args[n])(context, builder, given[n]) for n in (0, 3)
        )
        width, (blocks, bit, value) = builder.extract_value(sets.shape, 1), given[4:]
        before, kept = (builder.gep(sets.data, [builder.mul(row, width)]) for row in given[1:3])
        other = builder.insert_element(
            _VECTOR(None), builder.sub(value, value.type(1)), bit.type(0)
        )
        other = builder.shuffle_vector(other, other, ir.VectorType(ir.IntType(32), LANES)(None))
        slices = builder.gep(slices.data, [builder.mul(bit, bit.type(LANES))])
        counts = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, blocks) as loop:
            theirs = builder.load(_vector(builder, slices, loop.index, STRIDE), align=8)
            held = builder.load(_vector(builder, before, loop.index, LANES), align=8)
            held = builder.and_(held, builder.xor(theirs, other))
            builder.store(held, _vector(builder, kept, loop.index, LANES), align=8)
            ones = _call(builder, "llvm.ctpop.v8i64", _VECTOR, held)
            builder.store(builder.add(builder.load(counts), ones), counts)
        return _call(builder, "llvm.vector.reduce.add.v8i64", bit.type, builder.load(counts))

    u64 = types.uint64
    return types.int64(sets, u64, u64, slices, types.int64, u64, u64), generate


keep_equal = cast(Callable[..., int], _keep_equal)


def _vector(builder: Any, first: Any, index: Any, stride: int, offset: int = 0) -> Any:
    at = builder.add(builder.mul(index, index.type(stride)), index.type(offset))
    return builder.bitcast(builder.gep(first, [at]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, vector: Any) -> Any:
    kind = ir.FunctionType(result, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])
