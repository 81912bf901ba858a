"""Signatures: a bit for each value of a descriptor that is above its word's. For workers only.

This is Hamming embedding (Jégou, Douze and Schmid). The values that lie farthest from the word's
give the surest bits (Jain, Jégou and Gros). numba would not run such short loops on vectors, so
they are written in LLVM's own terms.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pmh_cli.base.compiled import kernel
from pmh_cli.features.descriptors import LOW_BITS, ODD_BITS, VALUES
from pmh_cli.words.inverted import SURE, Questions
from pmh_cli.words.vocabulary import SCALE

_EIGHTS, _VALUES = ir.VectorType(ir.IntType(64), 8), ir.VectorType(ir.IntType(8), VALUES)
_KEYS, _SURE = ir.VectorType(ir.IntType(16), VALUES), ir.VectorType(ir.IntType(8), SURE)


@kernel
def embed(descriptors: np.ndarray, centres: np.ndarray, found: Questions) -> None:
    """Fills in the signatures, and the sure bits if they have room. `centres` is by word."""
    sure = found.sure
    for at in range(len(found.words)):
        row, flip = np.uint32(found.features[at]), ODD_BITS * np.uint64(found.flips[at])
        planes = descriptors[row, 0] ^ flip, descriptors[row, 1] ^ flip, descriptors[row, 2] ^ flip
        found.signatures[at] = _signature(planes, centres, np.int64(found.words[at]), sure, at)


@intrinsic
def _signature(typing: Any, planes: Any, centres: Any, word: Any, sure: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def row_of(array: int, vector: Any) -> Any:
            held = context.make_array(signature.args[array])(context, builder, given[array])
            return builder.gep(builder.bitcast(held.data, vector.as_pointer()), [given[array + 1]])

        values = _values(builder, cgutils.unpack_tuple(builder, given[0]))
        offsets = builder.sub(values, builder.load(row_of(1, _VALUES), align=1))
        above = builder.icmp_signed(">", offsets, _VALUES(0))
        room = builder.extract_value(context.make_array(sure)(context, builder, given[3]).shape, 1)
        with builder.if_then(cgutils.is_not_null(builder, room)):
            margins = builder.select(above, offsets, builder.sub(_VALUES(0), offsets))
            builder.store(_surest(builder, margins), row_of(3, _SURE), align=1)
        return builder.bitcast(above, ir.IntType(64))

    return types.uint64(planes, centres, types.int64, sure, types.int64), generate


def _values(builder: Any, planes: list) -> Any:
    """As `descriptors.unpack`, but in the steps of a centre."""
    eights = _EIGHTS(0)
    for bit, plane in enumerate(planes):
        lone = builder.insert_element(_EIGHTS(0), plane, ir.IntType(32)(0))
        shifted = builder.lshr(_lanes(builder, lone, [0] * 8), _EIGHTS(list(range(8))))
        bits = builder.and_(shifted, _EIGHTS(int(LOW_BITS)))
        eights = builder.or_(eights, builder.mul(bits, _EIGHTS(SCALE << bit)))
    return builder.bitcast(eights, _VALUES)


def _surest(builder: Any, margins: Any) -> Any:
    """The widest of each four margins will do. A bitonic network sorts those, widest first."""

    def wider(a: Any, b: Any, test: str = ">") -> Any:
        return builder.select(builder.icmp_signed(test, a, b), a, b)

    keys = builder.mul(builder.zext(margins, _KEYS), _KEYS(VALUES))
    keys = builder.or_(keys, _KEYS(list(range(VALUES))))
    a, b, c, d = (_lanes(builder, keys, range(n, n + SURE)) for n in range(0, VALUES, SURE))
    keys = wider(wider(a, b), wider(c, d))
    for run in (2, 4, 8, 16):
        for apart in (step for step in (8, 4, 2, 1) if step < run):
            other = _lanes(builder, keys, [lane ^ apart for lane in range(SURE)])
            narrow = [bool(lane & apart) != bool(lane & run) for lane in range(SURE)]
            chosen = [lane + SURE * narrow[lane] for lane in range(SURE)]
            keys = _lanes(builder, wider(keys, other), chosen, wider(keys, other, "<"))
    return builder.and_(builder.trunc(keys, _SURE), _SURE(VALUES - 1))


def _lanes(builder: Any, vector: Any, lanes: Any, second: Any = None) -> Any:
    """A vector of these lanes. Those of a `second` one are numbered after the first's."""
    mask = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(vector, second or vector, mask)
