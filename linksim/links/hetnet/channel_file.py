"""The cell's hops in a channel file, and its self-interference if that is given."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, suggest, warn
from linksim.files.touchstone import is_touchstone
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.measured_leak import KEY, MOST_TICKS, measured_leak
from linksim.model.channel_advice import advise_on_hops, warn_of_dead_drops
from linksim.model.channel_file import ChannelFile, WholeHop, mean_profile, some_drops
from linksim.model.given_hop import End
from linksim.network.band import Band
from linksim.network.drop import HOPS, Drop
from linksim.network.hop import Hop
from linksim.network.radio import Radio
from linksim.network.sampled import band_gain, delayed
from linksim.scenario.document import look_up
from linksim.units import from_db, to_db

LEAK = "pbs_pbs"
# No two antennas that stand apart come near this.
_MOST_GAIN_DB = -20.0
_SIZES = {
    "mbs_pbs": ("pico.rx_antennas", "macro.antennas"),
    "mbs_pue": ("pico.users", "macro.antennas"),
    "pbs_pue": ("pico.users", "pico.tx_antennas"),
    "mbs_mue": ("macro.users", "macro.antennas"),
    "mbs_neighbours": ("pico.users", "macro.antennas"),
}


def _file(scenario: CellSettings) -> ChannelFile:
    return ChannelFile.of(scenario.channels, in_watts=True)


def fitted_hops(scenario: CellSettings, band: Band) -> dict[str, WholeHop]:
    """All the file's drops, checked against the scenario's counts."""
    file, keys = _file(scenario), scenario.model_dump()
    for name in file.names:
        if name.startswith(("mbs", "pbs")) and name not in (known := (*HOPS, LEAK)):
            raise InputError(f"{file.path} has an array named {name}: {suggest(name, known)}")
    for name in HOPS[:4]:
        if name not in file.names and (name != "mbs_mue" or scenario.macro.antennas > 1):
            why = ": it is optional only with macro.antennas = 1" * (name == "mbs_mue")
            raise InputError(f"{file.path} has no array named {name}{why}")

    def end(key: str) -> End:
        return End(look_up(keys, key), f"{key} = {look_up(keys, key)}", key.endswith("users"))

    named = (name for name in _SIZES if name in file.names)
    return _fitted(file, tuple((n, end(_SIZES[n][0]), end(_SIZES[n][1])) for n in named), band)


@lru_cache(maxsize=2)
def _fitted(
    file: ChannelFile, wanted: tuple[tuple[str, End, End], ...], band: Band
) -> dict[str, WholeHop]:
    hops = {name: file.hop(name, receivers, senders, band) for name, receivers, senders in wanted}
    file.drops_in({name: len(hop.taps) for name, hop in hops.items()})
    try:
        return hops | _in_step(hops["mbs_pbs"], hops["mbs_pue"], hops["pbs_pue"])
    except InputError as error:
        raise InputError(
            f"the direct or the forwarded way from the macro station in {file.path} {error}"
        ) from None


def _in_step(mbs_pbs: WholeHop, mbs_pue: WholeHop, pbs_pue: WholeHop) -> dict[str, WholeHop]:
    """Each hop has lost its time of flight. This puts back by how much the forwarded signal is
    later than the direct one, or earlier."""
    late = mbs_pbs.start + pbs_pue.start - mbs_pue.start
    for hop in (mbs_pbs, mbs_pue, pbs_pue):
        late = late * ~hop.dead
    if not late.any():
        return {}
    numbers = max((mbs_pbs, mbs_pue, pbs_pue), key=lambda hop: len(hop.taps)).numbers

    def later(hop: WholeHop, samples: Array) -> WholeHop:
        taps = delayed(np.broadcast_to(hop.taps, (len(samples), *hop.taps.shape[1:])), samples)
        return replace(hop, taps=taps, profile=mean_profile(taps, hop.band), numbers=numbers)

    return {"mbs_pbs": later(mbs_pbs, late.clip(0)), "mbs_pue": later(mbs_pue, (-late).clip(0))}


def drops_in_file(scenario: CellSettings, band: Band) -> int:
    counts = {name: len(hop.taps) for name, hop in fitted_hops(scenario, band).items()}
    return _file(scenario).drops_in(counts)


def drop_from_file(scenario: CellSettings, radio: Radio, drops: range) -> Drop:
    unit = Hop(
        np.ones((len(drops), 1, 1, 1), complex), np.ones((len(drops), 1, 1)), band=radio.band
    )
    hops = {name: some_drops(hop, drops) for name, hop in fitted_hops(scenario, radio.band).items()}
    named: dict = {"mbs_mue": unit} | hops
    return Drop(drops, radio, **named, scenario=scenario)


def with_fixed_leak(drop: Drop) -> Drop:
    scenario, band = drop.scenario, drop.radio.band
    if scenario.pico.self_interference.file:
        taps = measured_leak(scenario, band).taps.repeat(len(drop.index), axis=0)
    elif _has_leak_array(scenario):
        taps = fixed_leak(scenario, band, drop.index)[LEAK].taps
    else:
        return drop
    leak = np.zeros((*taps.shape[:3], _ticks(taps, band)), complex)
    analog = from_db(-scenario.pico.analog_cancellation_db)
    leak[..., :: band.ticks_per_sample] = taps * np.sqrt(analog)
    return replace(drop, self_interference=leak)


def has_fixed_leak(scenario: CellSettings) -> bool:
    return bool(scenario.pico.self_interference.file) or _has_leak_array(scenario)


def _has_leak_array(scenario: CellSettings) -> bool:
    return bool(scenario.channels.file) and LEAK in _file(scenario).names


def _ticks(taps: Array, band: Band) -> int:
    return (taps.shape[-1] - 1) * band.ticks_per_sample + 1


def _whole_leak(scenario: CellSettings, band: Band) -> WholeHop:
    pico = scenario.pico
    listening = End(pico.rx_antennas, f"pico.rx_antennas = {pico.rx_antennas}")
    sending = End(pico.tx_antennas, f"pico.tx_antennas = {pico.tx_antennas}")
    return _file(scenario).hop(LEAK, listening, sending, band)


def fixed_leak(scenario: CellSettings, band: Band, drops: range) -> dict[str, Hop]:
    """The channel file's self-interference, which is one for all drops or one for each."""
    if not _has_leak_array(scenario):
        return {}
    whole = _whole_leak(scenario, band)
    counts = {name: len(hop.taps) for name, hop in fitted_hops(scenario, band).items()}
    _file(scenario).drops_in(counts | {LEAK: len(whole.taps)})
    return {LEAK: some_drops(whole, drops)}


def with_leak_of_file(scenario: CellSettings, band: Band) -> CellSettings:
    """The keys that describe the given self-interference, for the plan of its training."""
    if not has_fixed_leak(scenario):
        return scenario
    start = f"{LEAK} in {scenario.channels.file}"
    if not (own := scenario.pico.self_interference.file):
        whole = _whole_leak(scenario, band)
        taps, gain = whole.taps, whole.mean_gain * np.mean(~whole.dead)
    elif _has_leak_array(scenario):
        raise InputError(f"{KEY}.file stands in place of {start}: give only one of them")
    else:
        start, taps = f"{KEY}.file {own}", measured_leak(scenario, band).taps
        gain = band_gain(taps, band).mean()
    if (ticks := _ticks(taps, band)) > MOST_TICKS:
        way = ": lower waveform.oversampling" * (taps.shape[-1] <= MOST_TICKS)
        raise InputError(f"{start} spans {ticks} ticks, but the limit is {MOST_TICKS}{way}")
    if not gain:
        raise InputError(f"{start} is all zeros: take it out, and set pico.sir_self_db = inf")
    if gain > 1 and not own:
        raise InputError(
            f"{start} has a mean gain of {to_db(gain):+.1f} dB, which no antennas have: its "
            "entries must be amplitude gains, and not decibels"
        )
    return scenario.changed({"pico.coupling_db": float(to_db(gain)), "pico.leak_taps": ticks})


def advise_on_files(scenario: CellSettings, band: Band) -> None:
    if own := scenario.pico.self_interference.file:
        for note in measured_leak(scenario, band).notes:
            warn(f"{KEY}.file {own} {note}")
        if is_touchstone(own) and "carrier_ghz" not in scenario.channels.model_fields_set:
            warn(
                f"{KEY}.file {own} is read at {scenario.channels.carrier_ghz:g} GHz, the default: "
                "set channels.carrier_ghz to the antennas' frequency"
            )
    if not scenario.channels.file:
        return
    file, hops = _file(scenario), fitted_hops(scenario, band)
    leak = {LEAK: _whole_leak(scenario, band)} if _has_leak_array(scenario) else {}
    advise_on_hops(file, hops | leak)
    for name in HOPS[:3]:
        if hops[name].mean_gain > from_db(_MOST_GAIN_DB):
            warn(
                f"{name} in {file.path} has a mean power gain of {to_db(hops[name].mean_gain):+.1f}"
                " dB, but the cell's powers are in watts: save it with its path loss"
            )
    warn_of_dead_drops(scenario, "pbs_pue", hops["pbs_pue"], hops["pbs_pue"].blocked)
