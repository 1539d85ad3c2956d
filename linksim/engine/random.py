"""Random streams, keyed by the seed, a stable name and the drop's index.

Draw i of a stream is a hash of its key and i (SplitMix64's mixer, with a second key word
folded in). So a draw depends on nothing that was drawn before it, a new drop costs no seeding,
and the compiler can make many draws at once.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64

from linksim.arrays import Array
from linksim.engine.jit import Call, exact_kernel, inline, lean_kernel, wide_vectors
from linksim.engine.kernel_arrays import flat_as, on_stack
from linksim.engine.tiles import Chunk, Items, Pending, Tape, values

_BLOCK, _PARTS = 256, 512
_STEP = 0x9E3779B97F4A7C15


class Stream:
    """Random numbers for a batch of drops. Every result has the drop as its first axis."""

    def __init__(self, seed: int, name: str, drops: Sequence[int] | Array) -> None:
        self._seed, self._name = seed, name
        self._drops = np.asarray(drops, np.uint64)
        self._keys = _drop_keys(_root_key(seed, name), self._drops)
        self._position = 0

    def child(self, name: str) -> "Stream":
        """An independent stream for the same drops."""
        return self.named(f"{self._name}/{name}")

    def named(self, name: str) -> "Stream":
        """The stream of that name for the same seed and drops, from its start."""
        return Stream(self._seed, name, self._drops)

    def normal(self, *shape: int) -> Array:
        """Circular complex Gaussian numbers of unit power."""
        draws = self._normal_on(Tape(len(self._keys)), 1, math.prod(shape))
        return values(draws).reshape(len(self._keys), *shape)

    def added_to(self, signal: Array, spread: float) -> Array:
        """The same as `signal + spread * normal(...)`, in one pass."""
        flat = np.asarray(signal, np.complex128).reshape(len(signal), 1, -1)
        return values(self._added_on(Tape(len(flat)), flat, spread)).reshape(signal.shape)

    def _normal_on(self, tape: Tape, *shape: int, dtype: Any = None) -> Pending:
        draws = tape.pending(*shape, dtype=dtype)
        nothing = np.zeros((1, 0, 0), draws.dtype)
        tape.note(_normals, self._cursor(math.prod(shape)), 1.0, nothing, Items(draws, flat=True))
        return draws

    def _added_on(self, tape: Tape, signal: Chunk, spread: float) -> Pending:
        sums, cursor = tape.pending(*signal.shape[1:]), self._cursor(math.prod(signal.shape[1:]))
        tape.note(_normals, cursor, float(spread), Items(signal, flat=True), Items(sums, flat=True))
        return sums

    def _cursor(self, count: int) -> Array:
        """(drop, 3): with which a kernel draws the next so many words, by `next_words`."""
        cursor = np.empty((len(self._keys), 3), np.uint64)
        cursor[:, :2], cursor[:, 2] = self._keys, self._position
        self._position += count
        return cursor

    def words(self, *shape: int) -> Array:
        """Words of 64 random bits."""
        draws = np.empty((len(self._keys), math.prod(shape)), np.uint64)
        _words(self._cursor(draws.shape[1]), draws)
        return draws.reshape(len(self._keys), *shape)

    def uniform(self, *shape: int) -> Array:
        """Real numbers in [0, 1)."""
        return (self.words(*shape) >> uint64(11)) * 2.0**-53

    def octets(self, items: int, *shape: int) -> Array:
        """Random bytes. Each item starts on a new word, so the cut into calls does not matter."""
        size = math.prod(shape)
        octets = self.words(items, -(-size // 8)).view(np.uint8)
        return octets[..., :size].reshape(len(self._keys), items, *shape)


@lru_cache(maxsize=4096)
def _root_key(seed: int, name: str) -> Array:
    digest = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "little")
    return np.random.SeedSequence(seed, spawn_key=(digest,)).generate_state(4, np.uint64)


@inline
def _mix(first: uint64, second: uint64, index: uint64) -> uint64:
    return _scrambled(first + index * uint64(_STEP), second)


@inline
def _scrambled(z: uint64, second: uint64) -> uint64:
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9) ^ second
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@exact_kernel
def _drop_keys(root: Array, drops: Array) -> Array:
    keys = np.empty((len(drops), 2), np.uint64)
    for row in range(len(drops)):
        keys[row, 0] = _mix(root[0], root[1], drops[row])
        keys[row, 1] = _mix(root[2], root[3], drops[row])
    return keys


@inline
def next_words(cursor: Array, words: Array) -> None:
    z, second = cursor[0] + cursor[2] * uint64(_STEP), cursor[1]
    for i in range(len(words)):
        words[i] = _scrambled(z, second)
        z += uint64(_STEP)
    cursor[2] += uint64(len(words))


@exact_kernel
def _words(cursors: Array, draws: Array) -> None:
    wide_vectors()
    for drop in range(len(cursors)):
        next_words(cursors[drop], draws[drop])


@inline
def _reduced(high: int32, low: int32) -> tuple[float32, float32]:
    """A uniform number of 40 bits, as e and s with ln u = e ln 2 + 2 artanh s. The Gaussian tail
    is then true out to 1e-12."""
    fine = float32(int32(low >> int32(24)) & int32(255)) + float32(0.5)
    coarse = float32(uint32(high)) + fine * float32(2.0**-8)
    bits = float32(coarse * float32(2.0**-32)).view(int32)
    exponent = int32(int32(bits - int32(0x3F3504F3)) >> int32(23))
    mantissa = int32(bits - int32(exponent << int32(23))).view(float32)
    return float32(exponent), (mantissa - float32(1)) / (mantissa + float32(1))


@inline
def _minus_log(exponent: float32, s: float32) -> float32:
    t = s * s
    tail = float32(2 / 5) + t * (float32(2 / 7) + t * float32(2 / 9))
    logarithm = s * (float32(2) + t * (float32(2 / 3) + t * tail))
    return exponent * float32(-math.log(2)) - logarithm


@inline
def _phasor(low: int32) -> tuple[float32, float32]:
    """A point of the unit circle, from the 24 bits that the radius left."""
    steps = float32(int32(low >> int32(2)) & int32(2**22 - 1)) - float32(2**21 - 0.5)
    angle = steps * float32(math.pi / 2**23)  # within ±π/4; the last two bits pick the quadrant
    t = angle * angle
    odd = float32(-1 / 6) + t * (float32(1 / 120) + t * float32(-1 / 5040))
    even = float32(1 / 24) + t * (float32(-1 / 720) + t * float32(1 / 40320))
    sine, cosine = angle + angle * t * odd, float32(1) + t * (float32(-1 / 2) + t * even)
    sign, swap = float32(-1) if low & int32(1) else float32(1), low & int32(2)
    return sign * (sine if swap else cosine), sign * (cosine if swap else sine)


@partial(lean_kernel, exact=True)
def _normals(call: Call) -> None:
    """Box and Muller's method, in short passes without library calls, so that each vectorises."""
    wide_vectors()
    cursor, spread, means, draws = call[0]
    arounds, made = flat_as(means, None), flat_as(draws, None)
    words, lows = on_stack(uint64, _BLOCK), on_stack(int32, _BLOCK)
    exponents, powers = on_stack(float32, _BLOCK), on_stack(float32, _BLOCK)
    halves, unit = flat_as(words, np.int32), on_stack(float32, _PARTS)
    for first in range(0, len(made), _PARTS):
        parts, around = made[first : first + _PARTS], arounds[first : first + _PARTS]
        count = len(parts) // 2
        next_words(cursor, words[:count])
        for i in range(count):
            lows[i] = halves[2 * i]
            exponents[i], powers[i] = _reduced(halves[2 * i + 1], halves[2 * i])
        for i in range(count):
            powers[i] = _minus_log(exponents[i], powers[i])
        for i in range(count):
            radius, (real, imag) = np.sqrt(powers[i]), _phasor(lows[i])
            unit[2 * i], unit[2 * i + 1] = radius * real, radius * imag
        for i in range(len(around)):
            parts[i] = around[i] + spread * unit[i]
        for i in range(0 if len(around) else len(parts)):
            parts[i] = unit[i]
