"""The cell's keys that contradict each other, and the size of its arrays."""

import math
from collections.abc import Iterator

from linksim.blocks.duplex.front_end import slip_in_loop
from linksim.blocks.impairments.chain import slips
from linksim.links.hetnet.channel_file import has_fixed_leak
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.training import forwards
from linksim.network.band import Band

_MOST_UNKNOWNS = 2048


def cell_faults(scenario: CellSettings) -> Iterator[str]:
    macro, pico = scenario.macro, scenario.pico
    if macro.users > macro.antennas:
        yield (
            f"macro.users = {macro.users} needs at least {macro.users} antennas, but "
            f"macro.antennas = {macro.antennas}: raise one or lower the other"
        )
    if pico.fairness and (len(pico.fairness) != pico.users or abs(sum(pico.fairness) - 1) > 1e-6):
        yield (
            f"pico.fairness = {list(pico.fairness)} must have one factor for each of pico.users = "
            f"{pico.users}, and they must sum to 1"
        )
    if pico.max_distance_m is not None and (
        pico.inr_db is not None or pico.max_distance_m < pico.distance_m
    ):
        yield "pico.max_distance_m must be at least pico.distance_m, and cannot go with pico.inr_db"
    if pico.analog_cancellation_db and pico.coupling_db is None and not has_fixed_leak(scenario):
        yield "pico.analog_cancellation_db needs pico.coupling_db: sir_self_db already includes it"


def loop_faults(scenario: CellSettings, band: Band) -> Iterator[str]:
    pico = scenario.pico
    if forwards(scenario, band.is_ofdm) and slips([*pico.transmitter, *pico.receiver]):
        yield slip_in_loop("pico") + ", as in pue.receiver"


def ofdm_faults(scenario: CellSettings) -> Iterator[str]:
    pico = scenario.pico
    if pico.users > math.ceil(scenario.waveform.subcarriers / 12):
        yield f"pico.users = {pico.users} needs 12 subcarriers each: raise waveform.subcarriers"
    unknowns = pico.tx_antennas * pico.rx_antennas * pico.forward_taps
    if unknowns > _MOST_UNKNOWNS:
        yield (
            f"pico.tx_antennas × rx_antennas × forward_taps = {unknowns}, but the limit is "
            f"{_MOST_UNKNOWNS}"
        )
    if pico.objective == "throughput" and not scenario.coding.has_curves:
        yield (
            'pico.objective = "throughput" goes by the error curves of the CQIs: set coding.code = '
            '"turbo" or "ldpc", with no coding.code_rate'
        )
    if scenario.waveform.fft_size == 1:
        yield 'waveform.fft_size = 1 is a single carrier: use link = "narrowband" for that'


def narrowband_faults(scenario: CellSettings) -> Iterator[str]:
    pico, w = scenario.pico, scenario.waveform
    if pico.users > pico.tx_antennas:
        yield (
            f"pico.users = {pico.users} needs at least {pico.users} transmit antennas, but "
            f"pico.tx_antennas = {pico.tx_antennas}: raise one or lower the other"
        )
    if w.timing == "true-delay" and not 1.5 <= w.sample_rate_hz / w.bandwidth_hz <= 1024:
        yield f"waveform.bandwidth_hz = {w.bandwidth_hz:g} must give 2 to 1024 samples to a symbol"
    if scenario.coding.code != "none":
        yield "coding.code does not work on the narrowband link"


def largest_array(scenario: CellSettings, band: Band) -> int:
    """About how many numbers the cell's own largest array holds for one drop."""
    macro, pico, used = scenario.macro, scenario.pico, band.subcarriers
    bins = band.fft_size * band.ticks_per_sample
    pairs = pico.tx_antennas * pico.rx_antennas
    design = max(used * pairs**2, (pairs * pico.forward_taps * band.is_ofdm) ** 2)
    arrays = macro.antennas * max(macro.antennas, pico.users, pico.rx_antennas)
    exact = used**2 * pico.users if "exact" in scenario.sources else 0
    return max(2 * bins * macro.antennas, used * arrays, design, exact)
