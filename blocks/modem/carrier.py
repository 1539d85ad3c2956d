"""Picks the modulator and demodulator that suit a band."""

from linksim.engine.block import Block
from linksim.network.band import Band
from linksim.network.pulse import span_symbols

from .ofdm import OfdmDemodulator, OfdmModulator
from .pulses import MatchedFilter, PulseShaper


def modulator(band: Band) -> Block:
    if band.is_ofdm:
        return OfdmModulator(band=band)
    return PulseShaper(oversampling=band.oversampling, roll_off=band.roll_off)


def demodulator(band: Band) -> Block:
    if band.is_ofdm:
        return OfdmDemodulator(band=band)
    return MatchedFilter(oversampling=band.oversampling, roll_off=band.roll_off)


def modem_lag(band: Band) -> int:
    """How many symbols later a symbol leaves the demodulator than it entered the modulator."""
    return 0 if band.is_ofdm else span_symbols(band.oversampling, band.roll_off)
