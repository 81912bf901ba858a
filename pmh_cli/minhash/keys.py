"""A sketch's key, with the geometry-sensitive code, and the signature bits that go with it."""

import math

import numpy as np

from pmh_cli.compiled import inline, kernel
from pmh_cli.minhash.engines import UNDEFINED
from pmh_cli.words.bags import Bags

_TURN = 1024  # steps of angle
_ANGLES = np.arange(_TURN) * (2 * np.pi / _TURN)
_UNIT = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)
_SECTOR = np.float32(math.tan(math.pi / 8))


def sketch_keys(
    bags: Bags, tables: np.ndarray, sketches: np.ndarray, far: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Keys and signatures, both uint64. `far` is GSH's distance in feature sizes; None: no GSH.

    A sketch with an undefined min-hash gets a key from the others alone.
    """
    keys, signatures = np.empty((2, len(sketches)), np.uint64)
    size = sketches.shape[1]
    edges = [64 * place // size for place in range(size + 1)]
    masks = np.array([2 ** edges[i + 1] - 2 ** edges[i] for i in range(size)], np.uint64)
    features = (bags.words, bags.signatures, bags.flips, bags.points)
    _keys(*features, tables, sketches, masks, np.float32(far or 0), _UNIT, keys, signatures)
    return keys, signatures


@inline
def _mix(key: np.uint64, value: np.uint64) -> np.uint64:
    key = (key ^ value) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(29))


@kernel
def _keys(
    words: np.ndarray,
    signatures: np.ndarray,
    flips: np.ndarray,
    points: np.ndarray,
    tables: np.ndarray,
    sketches: np.ndarray,
    masks: np.ndarray,
    far: np.float32,
    unit: np.ndarray,
    keys: np.ndarray,
    bits: np.ndarray,
) -> None:
    steps = np.float32(_TURN / (2 * np.pi))
    for sketch in range(len(sketches)):
        key = np.uint64(tables[sketch] + 1) * np.uint64(0x9E3779B97F4A7C15)
        signature, posed = np.uint64(0), bool(far > 0)
        for i in range(len(masks)):
            value = sketches[sketch, i]
            if value == UNDEFINED:
                posed = False
            else:
                feature = np.uint32(value)
                signature |= signatures[feature] & masks[i]
                value = value ^ np.uint64(feature) ^ np.uint64(words[feature])
            key = _mix(key, value)
        for i in range(len(masks) - 1 if posed else 0):
            a = np.uint32(sketches[sketch, i])
            angle = int(points[a, 3] * steps + np.float32(4 * _TURN + 0.5)) & (_TURN - 1)
            hand = np.float32(1 - 2 * np.int32(flips[a]))  # a mirror reverses every angle
            for j in range(i + 1, len(masks)):
                b = np.uint32(sketches[sketch, j])
                dx, dy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
                ahead = dx * unit[0, angle] + dy * unit[1, angle]
                aside = (dy * unit[0, angle] - dx * unit[1, angle]) * hand
                # Sectors are centred on the axes, where edges and corners put most features.
                code = int(ahead > _SECTOR * abs(aside)) + 2 * int(-ahead > _SECTOR * abs(aside))
                code += 4 * int(aside > _SECTOR * abs(ahead)) + 8 * int(
                    -aside > _SECTOR * abs(ahead)
                )
                turn = (points[b, 3] - points[a, 3]) * hand * np.float32(4 / np.pi)
                code += 16 * (int(turn + np.float32(32.5)) & 7)
                code += 128 * int(dx * dx + dy * dy > (far * points[a, 2]) ** 2)
                code += 256 * int(points[b, 2] > points[a, 2])
                code += 512 * int(flips[a] != flips[b])
                key = _mix(key, np.uint64(code))
        keys[sketch], bits[sketch] = key, signature
