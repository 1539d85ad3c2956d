"""Settings that are measured before a point's drops run: the residual, the transmitter's regrowth
and EVM, and the equal-EVM model."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.arrays import Array, power
from linksim.links.data.instruments import Instrument, Look
from linksim.links.data.run import RunOptions
from linksim.links.data.transmitter import in_band
from linksim.links.hetnet.budget import with_planned_residual
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.training import forwards
from linksim.network.radio import Radio
from linksim.network.spectrum import widened

_DROPS = 8
_SUBFRAMES = 8


def calibrated_once(link: Any) -> tuple[CellSettings, Radio]:
    """Every trial still gives the warnings, so that its notes do not depend on where it ran."""
    kept = link.batch.of_point
    if "calibration" not in kept:
        with warnings.catch_warnings(record=True) as caught:
            kept["calibration"] = calibrated(link), caught
    found, caught = kept["calibration"]
    for each in caught:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return found


def calibrated(link: Any) -> tuple[CellSettings, Radio]:
    """The scenario and radio to run. They depend on the point alone, so all trials agree."""
    scenario, radio, pico = link.scenario, link.radio, link.scenario.pico
    if pico.gaussian_equivalent and pico.transmitter:
        evm = _mean(_open_loop(link, scenario, radio).simulate().metrics["tx_evm_db"])
        radio = replace(radio, tx_distortion=evm / radio.band.plain_occupancy)
        scenario = scenario.changed({"pico.transmitter": ()})
        radio = with_planned_residual(radio, scenario)
    if scenario.knowledge.robust and scenario.pico.transmitter:
        sent = _open_loop(link, scenario, radio, listens=False).simulate()
        radio = replace(radio, measured_evm=_mean(sent.metrics["tx_evm_db"]))
    if radio.max_leakage and scenario.pico.transmitter:
        radio = replace(radio, regrowth=_regrowth(link, scenario, radio))
    protects = pico.protection and forwards(scenario, radio.band.is_ofdm)
    if radio.leak.coupling and protects and not pico.train_under_macro:
        radio = replace(radio, residual_gain=_own_residual(_open_loop(link, scenario, radio)))
    elif radio.leak.coupling and (protects or pico.design_residual == "measured"):
        residual = _open_loop(link, scenario, radio).simulate().metrics["sir_self_db"]
        radio = replace(radio, residual_gain=_mean(residual))
    return scenario, radio


def _mean(measured: Array | float) -> float:
    """To nine digits. A design that converges slowly stops up to 3e-4 bit/s/Hz apart for a change
    in the last bit, so the samples' rounding, which differs among processors, must not reach it."""
    return float(f"{np.mean(measured):.9g}")


def _open_loop(link: Any, scenario: CellSettings, radio: Radio, listens: bool = True) -> Any:
    """The station serves its users at full power, trains and listens, but forwards nothing."""
    drops = range(_DROPS)
    if scenario.channels.file:
        numbers = link.hops_in_file()[0].numbers
        drops = range(0 if numbers is None else numbers[0], link.drops_in_file())[:_DROPS]
    body = min(scenario.waveform.subframe_symbols, 256)
    length = {"waveform.subframe_symbols": body, "waveform.symbols": _SUBFRAMES * body}
    plain_run = {"coding.code": "none", "knowledge.robust": False, **link.averaging}
    scenario = scenario.changed({**plain_run, "seed": scenario.seed + 2**64, **length})
    radio = replace(radio, throughput=None)
    listener = replace(type(link).of(scenario, drops), scheme="hd").with_radio(scenario, radio)
    antennas = (scenario.pico.tx_antennas, scenario.pico.rx_antennas)
    nothing = np.zeros((len(drops), *antennas, 1), complex)
    plain = listener.designer.designs("hd")[0]
    listener.designer.fix("hd", [replace(plain, forwarding=nothing if listens else None)])
    return listener


def _regrowth(link: Any, scenario: CellSettings, radio: Radio) -> float:
    """Of the chain alone, at an oversampling that shows it."""
    band = widened(radio.band)
    wide = scenario.changed({"waveform.oversampling": band.oversampling})
    sender = _open_loop(link, wide, replace(radio, band=band, tx_distortion=0.0), listens=False)
    return _mean(sender.simulate().metrics["aclr_in_symbol_db"])


class _Levels(Instrument):
    def measure(self, look: Look) -> Mapping[str, Array]:
        grids = {wire: in_band(look.evenly(x), self.band) for wire, x in look.samples.items()}
        return {wire: power(grid).sum(axis=-1).mean(axis=(0, 1)) for wire, grid in grids.items()}


def _own_residual(listener: Any) -> float:
    """As the station can measure it: how far its canceller's output stands above its noise while
    the macro station is silent, as it is for a training. That takes in the quantisation."""
    levels = _Levels(listener.schedule, ["pico.canceller", "pico.sent"])
    replace(listener, off=frozenset({"macro"})).conducted(RunOptions(instruments=[levels]))
    above = levels.sums["pico.canceller"].mean() - levels.looks * listener.radio.noise_power
    return _mean(max(above, 0.0) / max(levels.sums["pico.sent"].sum(), 1e-300))
