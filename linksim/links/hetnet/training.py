"""Whether and how the pico station trains, as far as its keys tell."""

import math

from linksim.blocks.cancellers.nonlinear import WidelyLinear
from linksim.blocks.impairments.chain import block_of, memory_of
from linksim.engine.plugin_bases import Canceller
from linksim.links.hetnet.channel_file import has_fixed_leak
from linksim.links.hetnet.keys import CellSettings, Pico
from linksim.network.band import Band
from linksim.network.radio import NoiseLikeTraining

_HALF_DUPLEX = {"hd", "ici-free", "hd-sic", "eicic", "comp-cb"}
_FULL_DUPLEX = {"ficic", "ficic-sic", "ficic+eicic", "ficic+comp-cb"}


def forwards(scenario: CellSettings, is_ofdm: bool) -> bool:
    """Whether any scheme may listen and forward. A user's own is taken to."""
    has_filter = scenario.pico.forward_taps or not is_ofdm
    return bool(set(scenario.schemes) - _HALF_DUPLEX - (set() if has_filter else _FULL_DUPLEX))


def leaks(scenario: CellSettings) -> bool:
    return _leaks_by_keys(scenario.pico) or has_fixed_leak(scenario)


def _leaks_by_keys(pico: Pico) -> bool:
    return pico.coupling_db is not None or pico.sir_self_db < math.inf


def memory_of_chains(pico: Pico, band: Band) -> int:
    return memory_of([*pico.transmitter, *pico.receiver], band.tick_rate_hz)


def canceller_of(pico: Pico, band: Band, leak_taps: int) -> Canceller:
    """Unless its taps are given, it has the leak's, and with protection the chains' too."""
    taps = leak_taps + (memory_of_chains(pico, band) if pico.protection else 0)
    return block_of("canceller", pico.canceller, taps=taps)


def roomy_repeats(pico: Pico, band: Band) -> int:
    """A rare training costs a whole symbol however short it is, so its pilots fill half of one.
    The other half is for the signals to die away. That leaves next to no error in the estimate."""
    if not (pico.leak_coherence_ms and band.is_ofdm):
        return 1
    period = pico.tx_antennas * (canceller_of(pico, band, pico.leak_taps).memory_samples + 1)
    return max(band.fft_size // (2 * period), 1)


def fits_higher_orders(pico: Pico) -> bool:
    canceller = block_of("canceller", pico.canceller)
    return isinstance(canceller, WidelyLinear) and canceller.highest_order > 1


def noise_like_training(pico: Pico, band: Band) -> NoiseLikeTraining | None:
    """None for orthogonal pilots. A user's canceller is taken to fit a linear filter."""
    if not _leaks_by_keys(pico):
        return None
    canceller = canceller_of(pico, band, pico.leak_taps if band.is_ofdm else 1)
    ticks = pico.training_samples or canceller.training_samples(pico.tx_antennas)
    # A polynomial drops the higher terms that only noise speaks for.
    widely = isinstance(canceller, WidelyLinear)
    coefficients = (1 + widely) * pico.tx_antennas * (canceller.memory_samples + 1)
    return NoiseLikeTraining(ticks, coefficients, widely) if ticks else None
