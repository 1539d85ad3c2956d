"""Meters on symbols: SINR and EVM."""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from linksim.arrays import Array, power
from linksim.engine.block import Setup, Tiled, parameter, state
from linksim.engine.jit import Call, lean_kernel, wide_vectors
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Chunk, Items, Tape, steady
from linksim.measure import estimators
from linksim.measure.averages import TimeAverage
from linksim.measure.readings import Powers, Readings, Sinr

from .base import SymbolMeter, same_shapes

GRID = Kind.GRID
VIEW_POINTS = 3000


@dataclass
class _Sums:
    """Of one design and half: over the open subframes, and the averages of the closed ones."""

    products: Array
    """Σ|y|², the two parts of Σ y·r*, Σ|r|² and Σ|gain|², as (drop, sum, user, subcarrier)."""
    symbols: Array
    closed: TimeAverage

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.products + other.products, self.symbols + other.symbols, self.closed + other.closed
        )


class ChannelSinrMeter(SymbolMeter, Tiled):
    """Fits one factor between gain·sent and the received symbols, and pools what is left over.

    So a gain that the receiver has wrong by a constant does not count as an error. Where the
    channel moves, `close_subframe` takes a SINR from each subframe, and their rates are averaged.
    """

    inputs = {"received": GRID, "gain": GRID, "sent": GRID}
    sums: dict[tuple[int, int], _Sums] = state({})

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return same_shapes(*inputs)

    def tile(self, tape: Tape, received: Chunk, gain: Chunk, sent: Chunk) -> None:
        self._add(tape, received, gain, sent)

    def _add(self, tape: Tape, received: Chunk, gain: Chunk, sent: Chunk) -> Array:
        drops, symbols, users, subcarriers = received.shape
        if (key := (self.design, self.half)) not in self.sums:
            products = np.zeros((drops, 5, users, subcarriers))
            self.sums[key] = _Sums(products, np.zeros(subcarriers), TimeAverage())
        sums, counted = self.sums[key], self._counted(symbols, subcarriers)
        sums.symbols += counted.sum(axis=0)
        compared = (Items(received), steady(gain), Items(self._late(sent)))
        tape.note(_correlate, *compared, Items(counted[None]), sums.products)
        return counted

    @property
    def _estimated_symbols(self) -> int:
        """For how many symbols one estimate from pilots serves; 0 without pilots."""
        return self.subframe.symbols if self.subframe and self.subframe.pilots else 0

    def close_subframe(self) -> None:
        sums = self.sums.get((self.design, self.half))
        if sums is None:
            return
        # Within one subframe a gain from pilots is wrong by a constant, which must count.
        fit, symbols = not self._estimated_symbols, sums.symbols[:, None]
        signal, error, expected = _powers(sums, fit)
        if fit:
            nats = estimators.nats(signal, error, symbols)
        else:
            nats = np.log1p(
                estimators.resolved(estimators.sinr(signal, error, symbols), error, symbols)
            )
        if symbols.max() > 1:
            sums.closed.add(symbols.max(), signal=signal, error=error, expected=expected, nats=nats)
        sums.products[:] = sums.symbols[:] = 0

    def sinr(self, design: int = 0) -> Sinr:
        parts = [sums for (its_design, _), sums in self.sums.items() if its_design == design]
        self._require(any(sums.closed.weight or sums.symbols.any() for sums in parts))
        return self._sinr_of(reduce(operator.add, parts))

    def halves(self, design: int = 0) -> list[Sinr]:
        """Empty unless both have enough symbols for a SINR."""
        parts = [sums for half in (0, 1) if (sums := self.sums.get((design, half)))]
        enough = [sums for sums in parts if sums.closed.weight or sums.symbols.max() > 1]
        return [self._sinr_of(sums) for sums in enough] if len(enough) == 2 else []

    def _sinr_of(self, sums: _Sums) -> Sinr:
        mean = sums.closed
        if mean.weight:
            signal, error, expected = mean["signal"], mean["error"], mean["expected"]
            symbols, freedom, raw = int(mean.weight), np.array(mean.weight), np.expm1(mean["nats"])
        else:
            symbols = int(sums.symbols.max())
            fit = symbols > self._estimated_symbols
            (signal, error, expected), freedom = _powers(sums, fit), sums.symbols[:, None] - fit
            raw = estimators.sinr(signal, error, freedom)
        sinr = estimators.resolved(raw, error, freedom)
        lifted = (sinr - raw).mean(axis=1)
        return Sinr(
            sinr, powers=Powers(signal, error, expected, symbols, bool(mean.weight), lifted)
        )


def _powers(sums: _Sums, fit: bool) -> tuple[Array, Array, Array]:
    """The signal, error and expected powers, as (drop, subcarrier, user)."""
    received, real, imag, reference, gain = sums.products.transpose(1, 0, 3, 2)
    symbols = sums.symbols[:, None]
    estimate = estimators.fitted_powers if fit else estimators.unfitted_powers
    factor, error = estimate(received, real + 1j * imag, reference, symbols)
    expected = gain / np.maximum(symbols, 1)
    return factor * expected, error, expected


@lean_kernel
def _correlate(call: Call) -> None:
    """In double precision whatever it is given, since the error is a difference of these sums."""
    wide_vectors()
    received, gain, sent, counted, sums = call[0]
    for row in range(len(received) * received.shape[1]):
        symbol, user = row // received.shape[1], row % received.shape[1]
        y, s, used = received[symbol, user], sent[symbol, user], counted[symbol]
        g = gain[min(symbol, len(gain) - 1), user * len(y) :]
        energy, real, imag = sums[0, user], sums[1, user], sums[2, user]
        references, gains = sums[3, user], sums[4, user]
        for n in range(len(y)):
            weight, got = np.float64(used[n]), np.complex128(y[n])
            cross = got * (g[n] * s[n]).conjugate()
            energy[n] += weight * (got.real**2 + got.imag**2)
            real[n] += weight * cross.real
            imag[n] += weight * cross.imag
        for n in range(len(y)):
            strength = np.float64(used[n]) * (g[n].real ** 2 + g[n].imag ** 2)
            references[n] += strength * (np.float64(s[n].real) ** 2 + np.float64(s[n].imag) ** 2)
            gains[n] += strength


class SinrMeter(ChannelSinrMeter):
    """Measures the post-equaliser SINR on each subcarrier, against the symbols that were sent.

        z = c · s + e,  SINR = |c|² / E|e|²

    It fits the gain c over each drop, or in a link on moving channels over each subframe, and takes
    out the bias that the SINR's logarithm has over few symbols. A receiver that estimates its
    channel from pilots gets no such fit within a single subframe, so that its estimate's error
    counts. In a link it gives the metrics `rate` and `sinr_db`.

    Ports:
        - In: `equalised` (z) and `sent` (s), symbols (stream, subcarrier).

    Examples:
        In white noise it reads the SNR, here 10 dB:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> sent = graph.add("sent", blocks.RandomSymbols(band, "qpsk"))
        >>> y = graph.add("y", blocks.Awgn(10, band), graph.add("x", blocks.Modulator(band), sent))
        >>> z = graph.add("z", blocks.Demodulator(band), y)
        >>> _ = graph.add("sinr", blocks.SinrMeter(), z, sent)
        >>> simulation = Simulation(graph)
        >>> simulation.run(500 * band.symbol_ticks)
        >>> sinr = simulation["sinr"].read()
        >>> sinr.shape, round(sinr.mean())
        ((1, 48, 1), 10)
    """

    inputs = {"equalised": GRID, "sent": GRID}
    metric: str = parameter("", "Leave it empty: the names of this meter's metrics are fixed.")
    seen: list[tuple[Array, Array]] = state([])
    """The first symbols, and which of their subcarriers count."""

    def tile(self, tape: Tape, equalised: Chunk, sent: Chunk) -> None:  # type: ignore[override]
        unit = np.broadcast_to(np.complex128(1), equalised.shape)
        counted = self._add(tape, equalised, unit, sent)
        room = VIEW_POINTS - sum(int(mask.sum()) for _, mask in self.seen)
        if room > 0 and counted.any():
            last = min(int(np.searchsorted(counted.sum(axis=1).cumsum(), room)) + 1, len(counted))
            self.seen.append((tape.part(equalised, range(last)), counted[:last]))

    @property
    def points(self) -> Array:
        """The first stream's first 3000 equalised points, as (drop, point), for a constellation."""
        return np.hstack([grid[:, :, 0][:, mask] for grid, mask in self.seen])[:, :VIEW_POINTS]

    def read(self) -> Array:
        """The linear SINR, as (drop, subcarrier, stream)."""
        return self.sinr().value

    @property
    def metric_names(self) -> tuple[str, ...]:
        return ("rate", "sinr_db")

    def readings(self) -> Readings:
        halves = [Readings([half]) for half in self.halves()]
        return Readings([self.sinr()], views={"constellation": self.points}, halves=halves)


class EvmMeter(SymbolMeter):
    """Measures the error vector magnitude, against the symbols that were sent.

        EVM² = Σ|z − s|² / Σ|s|²

    Nothing is fitted, so a wrong gain counts as error.

    Ports:
        - In: `equalised` (z) and `sent` (s), symbols (stream, subcarrier).

    Examples:
        A gain of 0.9 is an EVM of 10 %:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> band, graph = Band(64, 48, 16), Graph()
        >>> sent = graph.add("sent", blocks.RandomSymbols(band, "qpsk"))
        >>> y = graph.add("y", blocks.Gain(0.9), graph.add("x", blocks.Modulator(band), sent))
        >>> z = graph.add("z", blocks.Demodulator(band), y)
        >>> _ = graph.add("evm", blocks.EvmMeter(), z, sent)
        >>> simulation = Simulation(graph)
        >>> simulation.run(band.symbol_ticks)
        >>> (simulation["evm"].read() ** 0.5).round(6).tolist()
        [[0.1]]
    """

    inputs = {"equalised": GRID, "sent": GRID}
    metric: str = parameter("evm_db", "The name under which a link reports the EVM.")
    energies: Array = state()

    def shapes(self, *inputs: Shape) -> list[Shape]:
        return same_shapes(*inputs)

    def start(self, setup: Setup) -> None:
        self.energies = np.zeros((2, setup.drops, setup.shapes[0][0]))

    def process(self, equalised: Array, sent: Array) -> None:
        counted, sent = self._counted(*equalised.shape[1::2]), self._late(sent)
        self.energies += np.einsum(
            "qdskn,sn->qdk", power(np.stack([equalised - sent, sent])), counted
        )

    def read(self) -> Array:
        """The square of the rms EVM, linear, as (drop, stream)."""
        self._require(self.energies[1].all())
        return self.energies[0] / self.energies[1]
