"""The toolbox: the blocks from which links are built."""

from .basic import Add, Delay, Gain, Playback
from .cancellers.adaptive import Nlms
from .cancellers.linear import LeastSquares, NoCanceller
from .cancellers.nonlinear import PolynomialCanceller, WidelyLinear
from .channels.fading import Fading
from .channels.noise import Awgn
from .coding.codec import Code, Decoder, Encoder, RandomBits
from .coding.harq import HarqReceiver, HarqSender
from .duplex.full_duplex import FullDuplex
from .filters import Fir
from .impairments.amplifiers import Amplifier, Rapp, Saleh, SoftLimiter
from .impairments.chain import Chain
from .impairments.converters import Adc, Dac
from .impairments.fitting import fit_amplifier
from .impairments.measured import MeasuredAmplifier
from .impairments.mixer import DcOffset, IqImbalance
from .impairments.oscillators import FrequencyOffset, PhaseNoise, PhaseNoiseMask
from .impairments.polynomial import MemoryPolynomial
from .impairments.timing import ClockOffset, TimingOffset
from .meters.bits import BerMeter
from .meters.samples import PowerMeter, SpectrumMeter
from .meters.symbols import EvmMeter, SinrMeter
from .modem.carrier import Demodulator, Modulator
from .modem.equaliser import Equaliser
from .modem.estimation import ChannelEstimator
from .modem.pilots import Pilots
from .modem.qam import Demapper, Qam, SoftDemapper
from .modem.symbols import RandomSymbols
from .modem.synchronisation import Synchroniser

__all__ = [
    "Adc",
    "Add",
    "Amplifier",
    "Awgn",
    "BerMeter",
    "Chain",
    "ChannelEstimator",
    "ClockOffset",
    "Code",
    "Dac",
    "DcOffset",
    "Decoder",
    "Delay",
    "Demapper",
    "Demodulator",
    "Encoder",
    "Equaliser",
    "EvmMeter",
    "Fading",
    "Fir",
    "FrequencyOffset",
    "FullDuplex",
    "Gain",
    "HarqReceiver",
    "HarqSender",
    "IqImbalance",
    "LeastSquares",
    "MeasuredAmplifier",
    "MemoryPolynomial",
    "Modulator",
    "Nlms",
    "NoCanceller",
    "PhaseNoise",
    "PhaseNoiseMask",
    "Pilots",
    "Playback",
    "PolynomialCanceller",
    "PowerMeter",
    "Qam",
    "RandomBits",
    "RandomSymbols",
    "Rapp",
    "Saleh",
    "SinrMeter",
    "SoftDemapper",
    "SoftLimiter",
    "SpectrumMeter",
    "Synchroniser",
    "TimingOffset",
    "WidelyLinear",
    "fit_amplifier",
]
