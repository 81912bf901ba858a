"""A sketch's key, with the geometry-sensitive code, and the signature bits that go with it."""

import itertools
import math

import numpy as np

from pmh_cli.base.compiled import inline, kernel
from pmh_cli.minhash.engines import UNDEFINED
from pmh_cli.words.bags import Bags

_TURN = 1024  # steps of angle
_ANGLES = np.arange(_TURN) * (2 * np.pi / _TURN)
_UNIT = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)
_SECTOR = np.float32(math.tan(math.pi / 8))
_LONE_BITS = np.uint64(12)


def sketch_keys(
    bags: Bags, tables: np.ndarray, sketches: np.ndarray, far: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """uint64 keys and uint32 signatures. `far` is GSH's distance in feature sizes; None: no GSH.

    A sketch with an undefined min-hash gets a key from the others alone.
    """
    keys = (tables.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    signatures = np.zeros(len(sketches), np.uint64)
    size = sketches.shape[1]
    for place in range(size):
        mask = np.uint64(2 ** (64 * (place + 1) // size) - 2 ** (64 * place // size))
        _add_word(bags.words, bags.signatures, sketches, place, mask, keys, signatures)
    if far is not None:
        whole = np.ones(len(sketches), bool)
        for place in range(size):
            whole &= sketches[:, place] != UNDEFINED
        for pair in itertools.combinations(range(size), 2):
            _add_pose(bags.points, bags.flips, sketches, whole, pair, np.float32(far), _UNIT, keys)
        _add_lone_bits(sketches, whole, tables, keys, signatures)
    every_second = signatures & np.uint64(0x5555_5555_5555_5555)
    return keys, (every_second | every_second >> 31).astype(np.uint32)


@inline
def _mix(key: np.uint64, value: np.uint64) -> np.uint64:
    key = (key ^ value) * np.uint64(0xBF58476D1CE4E5B9)
    return (key ^ (key >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)


@kernel
def _add_word(
    words: np.ndarray,
    signatures: np.ndarray,
    sketches: np.ndarray,
    place: int,
    mask: np.uint64,
    keys: np.ndarray,
    bits: np.ndarray,
) -> None:
    """The priority stays in the key, because it tells a word's occurrences apart."""
    for sketch in range(len(sketches)):
        value = sketches[sketch, np.uint64(place)]
        if value != UNDEFINED:
            feature = np.uint32(value)
            bits[sketch] |= signatures[feature] & mask
            value ^= np.uint64(feature ^ words[feature])
        keys[sketch] = _mix(keys[sketch], value)


@kernel
def _add_pose(
    points: np.ndarray,
    flips: np.ndarray,
    sketches: np.ndarray,
    whole: np.ndarray,
    pair: tuple[int, int],
    far: np.float32,
    unit: np.ndarray,
    keys: np.ndarray,
) -> None:
    """The code of the pair's second feature, in the frame of the first."""
    for sketch in range(len(sketches)):
        if not whole[sketch]:
            continue
        a = np.uint32(sketches[sketch, np.uint64(pair[0])])
        b = np.uint32(sketches[sketch, np.uint64(pair[1])])
        steps = points[a, 3] * np.float32(_TURN / (2 * np.pi)) + np.float32(4 * _TURN + 0.5)
        angle = np.uint64(int(steps) & (_TURN - 1))
        hand = np.float32(1 - 2 * np.int32(flips[a]))  # a mirror reverses every angle
        dx, dy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        ahead = dx * unit[0, angle] + dy * unit[1, angle]
        aside = (dy * unit[0, angle] - dx * unit[1, angle]) * hand
        # Sectors are centred on the axes, where edges and corners put most features.
        code = int(ahead > _SECTOR * abs(aside)) + 2 * int(-ahead > _SECTOR * abs(aside))
        code += 4 * int(aside > _SECTOR * abs(ahead)) + 8 * int(-aside > _SECTOR * abs(ahead))
        eighths = (points[b, 3] - points[a, 3]) * hand * np.float32(4 / np.pi)
        code += 16 * (int(eighths + np.float32(32.5)) & 7)
        code += 128 * int(dx * dx + dy * dy > (far * points[a, 2]) * (far * points[a, 2]))
        code += 256 * int(points[b, 2] > points[a, 2])
        code += 512 * int(flips[a] != flips[b])
        keys[sketch] = _mix(keys[sketch], np.uint64(code))


@kernel
def _add_lone_bits(
    sketches: np.ndarray, whole: np.ndarray, tables: np.ndarray, keys: np.ndarray, bits: np.ndarray
) -> None:
    """A sketch of one feature has no pose, so a few signature bits go into its key instead."""
    low = (np.uint64(1) << _LONE_BITS) - np.uint64(1)
    for sketch in range(len(sketches)):
        lone = whole[sketch]
        for place in range(1, sketches.shape[1]):
            lone &= np.uint32(sketches[sketch, place]) == np.uint32(sketches[sketch, 0])
        if lone:
            turn = np.uint64(tables[sketch] * 23 % 63 + 1)  # each table takes other bits
            turned = bits[sketch] >> turn | bits[sketch] << (np.uint64(64) - turn)
            keys[sketch] = _mix(keys[sketch], turned & low)
            # Those bits now agree in every collision. Mixing in others keeps chance at 32 of 64.
            bits[sketch] = turned ^ (turned >> _LONE_BITS & low)
