"""The coded data path of a link whose users and drops each have their own code.

An item is one subframe's bits, as (user, bit), with padding."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, state
from linksim.engine.pace import Pace
from linksim.engine.random import Stream
from linksim.engine.signals import Kind, Shape
from linksim.measure.meter import Meter
from linksim.measure.readings import Count
from linksim.network.schedule import SubframeFormat

from ..modem.constellation import constellation
from ..modem.soft import map_bits, soft_bits
from .lanes import LANES
from .transport_base import CombiningCode, TransportCode


@dataclass(frozen=True)
class Grant:
    """Users, of any drops, who get the same code on the same resource elements."""

    drops: Array
    users: Array
    elements: Array
    """Flat positions in the body's (symbol, subcarrier)."""
    bits_per_symbol: int
    code: TransportCode
    level: int = 0
    """Its entry in a table of rates, which a retransmission keeps."""
    version: int = 0
    repeated: Array | None = None
    """For a retransmission: the payloads (row, bit), in place of new ones."""
    buffer: Array | None = None
    """And their soft bits so far."""

    @cached_property
    def rows(self) -> list[tuple[int, ...]]:
        """Each as (drop, user)."""
        return list(zip(self.drops.tolist(), self.users.tolist(), strict=True))

    def attempt(self, llrs: Array, sent: Array) -> "Attempt":
        """Adds soft bits (row, bit) to those of the earlier transmissions, and decodes the sum."""
        assert isinstance(self.code, CombiningCode)
        buffer = self.code.soft_buffer(len(llrs)) if self.buffer is None else self.buffer
        self.code.combine(buffer, llrs, self.version)
        decoded, passed = self.code.decode_buffer(buffer)
        return Attempt(sent, buffer, passed, _differing(decoded, sent))


@dataclass(frozen=True)
class Attempt:
    """What became of a grant's blocks in one subframe. The first axis is its rows."""

    payloads: Array
    buffer: Array
    passed: Array
    wrong_bits: Array


class Payloads(Block):
    """Random bits, more than any grant takes."""

    inputs = {}
    outputs = {"bits": Kind.BITS}
    users: int
    room: int
    pace: Pace
    random: Stream = state()

    def output_pace(self, given: Pace) -> Pace:
        return self.pace

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(self.users, self.room)]

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def process(self, items: int) -> Array:
        octets = self.random.octets(items, self.users, -(-self.room // 8))
        return np.unpackbits(octets, axis=-1, count=self.room)


class _Granted(Block):
    grants: list[Grant] = state([])


class GrantEncoder(_Granted):
    """CRC, channel code, rate matching and scrambling. A user without a grant keeps its bits."""

    inputs = outputs = {"bits": Kind.BITS}

    def process(self, bits: Array) -> Array:
        coded = bits.copy()
        for grant in self.grants:
            code = grant.code
            payloads = bits[grant.drops, :, grant.users, : code.payload_bits]
            payloads = payloads if grant.repeated is None else grant.repeated
            words = code.encode(payloads.reshape(-1, code.payload_bits), grant.version)
            coded[grant.drops, :, grant.users, : code.coded_bits] = _by_user(words, grant)
        return coded


class FrameMapper(_Granted):
    """Lays each block's symbols on its resource elements, frequency first.

    A user without a grant is sent filler, so that its SINR and the power can still be measured.
    """

    inputs = {"bits": Kind.BITS}
    outputs = {"symbols": Kind.GRID}
    subframe: SubframeFormat
    fills: bool = False
    """Sends random symbols around the body too, for echoes and late paths to reach into it."""
    random: Stream = state()

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    @property
    def item_rate(self) -> Fraction:
        return Fraction(self.subframe.length)

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(inputs[0][0], self.subframe.subcarriers)]

    def process(self, bits: Array) -> Array:
        drops, frames, users, _ = bits.shape
        each = self.subframe
        grid = np.zeros((drops, frames, users, each.length * each.subcarriers), np.complex128)
        idle, places = np.ones((drops, users), bool), np.flatnonzero(each.data_mask)
        labels = self.random.octets(frames, users, grid.shape[-1]) if self.fills else None
        if labels is not None:
            grid[:] = constellation(2)[labels & 3]
        for grant in self.grants:
            idle[grant.drops, grant.users] = False
            if labels is not None:
                rows, points = (
                    (grant.drops, slice(None), grant.users),
                    constellation(grant.bits_per_symbol),
                )
                grid[rows] = points[labels[rows] & (len(points) - 1)]
            words = bits[grant.drops, :, grant.users, : grant.code.coded_bits]
            symbols = map_bits(words, grant.bits_per_symbol)
            for drop, user, own in zip(grant.drops, grant.users, symbols, strict=True):
                grid[drop, :, user][:, _places(grant, each)] = own
        per_symbol = min(bits.shape[-1] // len(places), 2)
        for drop, user in np.argwhere(idle):
            filler = map_bits(bits[drop, :, user, : per_symbol * len(places)], per_symbol)
            grid[drop, :, user][:, places] = filler
        grid = grid.reshape(drops, frames, users, each.length, -1).swapaxes(2, 3)
        return grid.reshape(drops, -1, users, each.subcarriers)


class FrameDemapper(_Granted):
    """Max-log soft bits from a gathered frame's equalised symbols and their SINRs."""

    inputs = {"symbols": Kind.GRID, "sinr": Kind.POWERS}
    outputs = {"soft": Kind.SOFT_BITS}
    subframe: SubframeFormat
    room: int

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return [(inputs[0][1], self.room)]

    def process(self, symbols: Array, sinr: Array) -> Array:
        drops, frames, _, users, _ = symbols.shape
        soft = np.zeros((drops, frames, users, self.room), np.float32)
        for grant in self.grants:
            grids = (grid[grant.drops, :, :, grant.users] for grid in (symbols, sinr))
            places = _places(grant, self.subframe.as_received)
            own = [grid.reshape(len(grant.drops), frames, -1)[..., places] for grid in grids]
            llrs = soft_bits(own[0], own[1], grant.bits_per_symbol)
            soft[grant.drops, :, grant.users, : grant.code.coded_bits] = llrs
        return soft


class DecodingMeter(Meter, _Granted):
    """Decodes, and counts errors before and after.

    The decoder works on many blocks at once, so blocks wait until there are enough of one code.
    """

    inputs = {"soft": Kind.SOFT_BITS, "coded": Kind.BITS, "payloads": Kind.BITS}
    designs: int = 1
    design: int = state(0)
    tally: dict[str, Array] = state()
    frames: Array = state()
    waiting: dict[tuple[int, TransportCode], list[tuple[Array, ...]]] = state()

    def start(self, setup: Setup) -> None:
        shape = (self.designs, 2, setup.drops, setup.shapes[0][0])
        self.tally = {
            name: np.zeros(shape, np.int64) for name in ("ber_raw", "ber", "bler", "good")
        }
        self.frames, self.waiting = np.zeros(self.designs), defaultdict(list)

    def process(self, soft: Array, coded: Array, payloads: Array) -> None:
        frames = soft.shape[1]
        self.frames[self.design] += frames
        for grant in self.grants:
            code, rows = grant.code, (grant.drops, slice(None), grant.users)
            llrs = soft[*rows, : code.coded_bits].reshape(-1, code.coded_bits)
            words = coded[*rows, : code.coded_bits].reshape(llrs.shape)
            sent = payloads[*rows, : code.payload_bits].reshape(len(llrs), -1)
            who = (np.repeat(grant.drops, frames), np.repeat(grant.users, frames))
            self._count("ber_raw", self.design, who, _differing(llrs < 0, words), code.coded_bits)
            self.waiting[self.design, code].append((*who, llrs, sent))
        crowded = len(self.waiting) > 4 * len(soft) * soft.shape[2]
        for key, pending in list(self.waiting.items()):
            if crowded or sum(len(entry[0]) for entry in pending) >= LANES:
                self._decode(*key)

    def _decode(self, design: int, code: TransportCode) -> None:
        drops, users, llrs, sent = map(
            np.concatenate, zip(*self.waiting.pop((design, code)), strict=True)
        )
        decoded, passed = code.decode(llrs)
        wrong = _differing(decoded, sent)
        good = passed & (wrong == 0)
        self._count("ber", design, (drops, users), wrong, code.payload_bits)
        self._count("bler", design, (drops, users), ~good, 1)
        self._count("good", design, (drops, users), good * code.payload_bits, 0)

    def _count(
        self, name: str, design: int, who: tuple[Array, Array], hits: Array, of: int
    ) -> None:
        np.add.at(self.tally[name][design, 0], who, hits)
        np.add.at(self.tally[name][design, 1], who, of)

    def counts(self, design: int) -> tuple[dict[str, Count], Array]:
        """The error counts, and the bits of correct blocks in a subframe as (drop, user)."""
        for key in list(self.waiting):
            self._decode(*key)
        counts = {name: Count(*tally[design]) for name, tally in self.tally.items()}
        return counts, counts.pop("good").errors / self.frames[design]


class CombiningDecoder(_Granted):
    """Adds each block's soft bits to those of its earlier transmissions, and decodes the sum.

    It takes one subframe at a time, and leaves an `Attempt` for each of its grants.
    """

    inputs = DecodingMeter.inputs
    outputs = {}
    attempts: list[Attempt] = state([])
    raw: Array = state()
    """That subframe's coded bits, as (wrong or all, drop, user)."""

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return []

    def process(self, soft: Array, coded: Array, payloads: Array) -> None:
        self.attempts, self.raw = [], np.zeros((2, len(soft), soft.shape[2]), np.int64)
        for grant in self.grants:
            code, rows = grant.code, (grant.drops, 0, grant.users)
            llrs, words = soft[*rows, : code.coded_bits], coded[*rows, : code.coded_bits]
            sent = (
                payloads[*rows, : code.payload_bits] if grant.repeated is None else grant.repeated
            )
            self.attempts.append(grant.attempt(llrs, sent))
            self.raw[0, grant.drops, grant.users] = _differing(llrs < 0, words)
            self.raw[1, grant.drops, grant.users] = code.coded_bits


def _by_user(blocks: Array, grant: Grant) -> Array:
    return blocks.reshape(len(grant.drops), -1, blocks.shape[-1])


def _places(grant: Grant, each: SubframeFormat) -> Array | slice:
    """The grant's flat positions in the whole frame; a slice, which is faster, if they are one."""
    places = grant.elements + each.first * each.subcarriers
    unbroken = places[-1] - places[0] + 1 == len(places)
    return slice(places[0], places[-1] + 1) if unbroken else places


def _differing(first: Array, second: Array) -> Array:
    return np.bitwise_count(np.packbits(first != second, axis=1)).sum(axis=1, dtype=np.int64)
