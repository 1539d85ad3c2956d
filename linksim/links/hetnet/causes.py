"""The paper's assumptions that a scenario breaks. The self-interference's coupling stays as it
is while each is made true."""

from collections.abc import Iterator
from functools import partial

from linksim.blocks.impairments.chain import block_of
from linksim.blocks.impairments.oscillators import with_own_oscillators
from linksim.links.data.receiver_keys import estimate_assumption
from linksim.links.hetnet.advice import needed_prefix
from linksim.links.hetnet.keys import CellSettings, Chain
from linksim.model.assumption import Assumption, Impaired, by_cause
from linksim.network.drop import Drop
from linksim.scenario.table import BlockChoice

# In the order of their causes.
CHAINS = ("pico.transmitter", "pue.receiver", "macro.transmitter", "pico.receiver")


def chain_of(scenario: CellSettings, key: str) -> Chain:
    table, name = key.split(".")
    return getattr(getattr(scenario, table), name)


def broken_assumptions(scenario: CellSettings, drop: Drop) -> Iterator[Assumption]:
    pico, waveform, knowledge, radio = (
        scenario.pico,
        scenario.waveform,
        scenario.knowledge,
        drop.radio,
    )
    leaks, wide = radio.leak.coupling > 0, radio.band.is_ofdm
    pilots = wide and scenario.pue.estimator != "ideal"
    if pico.peak_limit_db < 30:
        yield Impaired("peak limiter", {"pico.peak_limit_db": 30.0})
    if radio.tx_distortion:
        yield Assumption("radiated distortion", off=["radiated_distortion"])
    if radio.rx_distortion:
        yield Assumption("dropped μ terms", off=["heard_distortion"])
    if not wide and waveform.timing != "aligned":
        yield Assumption("delay is not a pure phase", {"waveform.timing": "aligned"})
    if pico.extra_delay_samples:
        yield Assumption("delay beyond the design", {"pico.extra_delay_samples": 0})
    oftener: dict = {"pico.leak_coherence_ms": 0.0} if pico.leak_coherence_ms else {}
    if scenario.coding.code == "none" and not pilots and waveform.subframe_symbols > 1:
        oftener["waveform.subframe_symbols"] = max(waveform.subframe_symbols // 8, 1)
    if leaks and oftener:
        yield Assumption("leak not averaged", oftener)
    if leaks and pico.canceller.model != "least-squares":
        yield Assumption(
            "another canceller", {"pico.canceller": BlockChoice(model="least-squares")}
        )
    if "imperfect" in (knowledge.estimation, knowledge.feedback):
        perfect = {"knowledge.estimation": "perfect", "knowledge.feedback": "perfect"}
        yield Assumption("imperfect channel knowledge", perfect)
    if pilots:
        yield estimate_assumption("pue", scenario.pue.synchronise)
    if wide and scenario.channels.moves:
        yield Assumption("moving channels", {scenario.channels.motion_key: 0.0})
    if scenario.macro.modulation != "gaussian":
        yield Assumption("interference not Gaussian", {"macro.modulation": "gaussian"})
    if leaks and pico.train_under_macro:
        yield Assumption("macro signal during training", {"pico.train_under_macro": False})
    if wide and (prefix := needed_prefix(scenario, drop)) > waveform.prefix_samples:
        longer = {"waveform.prefix_samples": min(prefix, waveform.fft_size)}
        yield Assumption("paths beyond the prefix", longer)
    yield from impairment_causes(scenario, CHAINS)


def impairment_causes(scenario: CellSettings, chains: tuple[str, ...]) -> Iterator[Assumption]:
    """Each is taken out of its key, under which stored reruns are found."""
    blocks, entries = {}, {}
    for key in chains:
        chain = chain_of(scenario, key)
        made = with_own_oscillators(block_of("impairment", entry) for entry in chain)
        for number, (entry, block) in enumerate(zip(chain, made, strict=True), start=1):
            blocks[f"{key}.{number}"], entries[f"{key}.{number}"] = block, entry
    for cause, names in by_cause(blocks).items():
        gone = [entries[name] for name in names]
        yield Impaired(cause, {name.rpartition(".")[0]: partial(_without, gone) for name in names})


def _without(gone: list[BlockChoice], chain: Chain) -> Chain:
    return tuple(entry for entry in chain if not any(entry is each for each in gone))
