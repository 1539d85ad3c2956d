"""The levels in a full-duplex station, stage by stage, and the spectra at its receiver.

Each block's error is what is left of its output after a linear fit to its input. It joins the
distortion, or for a converter's rounding the quantisation, and passes later blocks by their gain.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from linksim.arrays import Array, over
from linksim.blocks.impairments.distortion import Distortion
from linksim.blocks.impairments.response import clipped, rounding_error, rounds
from linksim.engine.graph import Node
from linksim.links.data.instruments import Instrument, Look, density
from linksim.links.data.station import Station, ends_of, is_impairment
from linksim.links.data.transmitter import in_band, linear_fit
from linksim.measure.budget import COLUMNS, view_name
from linksim.model.assumption import model_name
from linksim.network.schedule import Schedule

INCOMING, OWN, DISTORTION, QUANTISATION, NOISE, CLIPPED = range(len(COLUMNS))

Stages = Iterator[tuple[str, Array]]


def block_name(node: Node) -> str:
    return f"{model_name(type(node.block))} ({node.name})"


def _mean_power(grid: Array) -> Array:
    """(drop,), of one symbol at one antenna."""
    return np.vecdot(grid, grid).real.mean(axis=(1, 2))


class PowerBudget(Instrument):
    def __init__(self, schedule: Schedule, station: Station, incoming: str, analog: float) -> None:
        """`incoming` is the wire of what is heard, before the noise. An `analog` canceller has
        weakened the self-interference by that factor."""
        wires = [*station.wires, *station.residual_wires]
        super().__init__(schedule, [*wires, incoming, station.wire("heard")])
        self.station, self.incoming, self.analog = station, incoming, analog

    def measure(self, look: Look) -> Mapping[str, Array]:
        station, samples = self.station, look.samples
        cleaned = samples[station.wire("canceller")]
        alone = station.heard_alone(look) - station.rounding(look, station.twins)
        rounding = np.zeros_like(cleaned) + station.rounding(look, station.receiving)
        # What is left over is of the self-interference and its distortion, without any rounding.
        seen = {
            "before cancelling": samples[station.wire("received")],
            "after cancelling": cleaned,
            "left over": cleaned - rounding - alone,
            "noise floor": samples[station.wire("heard")] - samples[self.incoming],
        }
        found = {name: density(x, self.band).mean(axis=1) for name, x in seen.items()}
        parts = {**samples, **seen, "heard alone": alone, "rounding": rounding}
        evened = replace(look, samples={name: look.evenly(x) for name, x in parts.items()})
        stages = enumerate(self._stages(evened))
        return found | {view_name(number, name): levels for number, (name, levels) in stages}

    def views(self) -> dict[str, Array]:
        return {name: total / self.looks for name, total in self.sums.items()}

    def _watts(self, x: Array) -> Array:
        """At one antenna, within the used band."""
        return _mean_power(in_band(x, self.band)) if x.any() else np.zeros(len(x))

    def _stages(self, look: Look) -> Stages:
        station, samples = self.station, look.samples
        sent, heard = (samples[station.wire(role)] for role in ("sent", "heard"))
        levels = np.zeros((len(sent), len(COLUMNS)))
        levels[:, OWN] = self._watts(sent)
        yield "digital output", levels
        for name, levels in self._through(look, station.sending, levels, "transmitter"):  # noqa: B020
            yield name, levels
        levels = self._leaked(look, levels)
        levels[:, INCOMING] = self._watts(samples[self.incoming])
        levels[:, NOISE] = self._watts(samples["noise floor"])
        if self.analog > 1:
            yield "antennas", levels * [1, self.analog, self.analog, self.analog, 1, 0]
        yield "analog canceller" if self.analog > 1 else "antennas", levels
        for name, levels in self._through(look, station.receiving, levels, "receiver"):  # noqa: B020
            yield name, levels
        levels = levels * [1, 0, 0, 0, 1, 0]
        levels[:, OWN] = self._watts(samples["left over"])
        alone = samples["heard alone"]
        levels[:, DISTORTION] = linear_fit(heard, alone, self.band).error.mean(axis=1)
        levels[:, QUANTISATION] = self._watts(samples["rounding"])
        yield "digital canceller", levels

    def _through(self, look: Look, path: list[Node], levels: Array, chain: str) -> Stages:
        for node in path:
            x, y = (look.samples[wire] for wire in ends_of([node]))
            rounding = np.zeros_like(x)
            if is_impairment(node):
                name, share = block_name(node), clipped(node.block, x, y).mean(axis=(1, 2))
                rounding = rounding_error(node.block, x, y) if rounds(node.block) else rounding
                x, y, rounding = (self.station.scale(look, chain) * s for s in (x, y, rounding))
            elif isinstance(node.block, Distortion) and node.block.level:
                name, share = f"Gaussian distortion ({node.name})", np.zeros(len(x))
            else:
                continue
            fit = linear_fit(x, y - rounding, self.band)
            levels = levels * over(fit.signal.mean(axis=1), self._watts(x))[:, None]
            levels[:, DISTORTION] += fit.error.mean(axis=1)
            levels[:, QUANTISATION] += self._watts(rounding)
            levels[:, CLIPPED] = share
            yield name, levels

    def _leaked(self, look: Look, radiated: Array) -> Array:
        """The transmitter's errors are not beamformed as its signal is, so they leak otherwise."""
        band, taps = self.band, look.training.self_interference
        roles = ("sent", "radiated", "antennas", "heard")
        sent, out, both, heard = (look.samples[self.station.wire(role)] for role in roles)
        errors = in_band(out, band) - linear_fit(sent, out, band).linear
        coupled = (taps @ band.tick_phasors(taps.shape[-1]))[:, None] * errors[:, :, None]
        gain = over(_mean_power(coupled.sum(axis=3)), _mean_power(errors))
        levels = radiated * gain[:, None] * [0, 0, 1, 1, 0, 0]
        levels[:, OWN] = np.maximum(self._watts(both - heard) - levels.sum(axis=1), 0)
        return levels
