"""The paper's keys: every one with its default, its limits and its meaning."""

from math import inf
from typing import Annotated, Literal

import pydantic

from linksim.links.data.keys import DataSettings, ReceiverKeys
from linksim.network.modulation import Modulation
from linksim.scenario import schema
from linksim.scenario.table import BlockChoice, Name, Table, key

Knowing = Literal["perfect", "imperfect"]
Distance = Annotated[float, pydantic.Field(ge=1, le=1e5)]
Chain = tuple[BlockChoice, ...]
Ports = tuple[Annotated[int, pydantic.Field(ge=1)], ...]


# fmt: off
class Macro(Table):
    """The macro base station (MBS), whose signal interferes with the pico station's users."""

    antennas: int = key(4, "Transmit antennas of the macro station (M).", ge=1, le=128)
    users: int = key(
        1, "Users of the macro station (K_M). It sends one stream to each, by zero forcing with "
        "equal powers.", ge=1, le=32)
    power_dbm: float = key(
        46.0, "Total transmit power of the macro station in dBm (P_M).", ge=-100, le=100)
    modulation: Modulation = key(
        "gaussian", "Modulation of the macro station's symbols. The closed forms for the BER "
        "assume gaussian.")
    radius_m: Distance = key(
        500.0, "Radius of the macro cell in m (R_M). The SNR of noise.snr_edge_db holds at this "
        "distance.")
    user_spacing_m: Distance = key(
        120.0, "Distance in m from the macro station to its first user (d_M1). Its user k is k "
        "times as far out.")
    rate_bps_hz: float = key(
        4.0, "Rate of the macro signal in bit/s/Hz. In the schemes hd-sic and ficic-sic, a pico "
        "user must decode at this rate before it can subtract that signal.", gt=0, le=30)
    blank_share: float = key(
        0.5, "Share of the subframes in which the scheme eicic mutes the macro station.",
        gt=0, lt=1)
    transmitter: Chain = key(
        (), "Impairments of the macro station's transmitter, in the order in which the signal "
        "passes them.", max_length=16)


class SelfInterference(Table):
    """A measured self-interference channel for the pico station, in place of a random one."""

    file: str | None = key(
        None, "A Touchstone file, or the self_interference.npz that linksim cancel writes. It "
        "stands in place of pico.sir_self_db, pico.coupling_db and pico.leak_taps.")
    gain_db: float | None = key(
        None, "Scales the channel to this mean power gain between two antennas, in dB. By default "
        "it keeps the file's gain.", ge=-200, le=0)
    tx_ports: Ports = key(
        (), "The Touchstone ports of the transmit antennas, counted from 1. For a file of one or "
        "two ports the default is port 1.", max_length=16)
    rx_ports: Ports = key(
        (), "The Touchstone ports of the listening antennas, counted from 1. The default is port 2 "
        "for a file of two ports, and port 1 for a file of one.", max_length=16)


class Pico(Table):
    """The pico base station (PBS), which serves its own users while it listens to the macro station
    and forwards what it hears. On `point-to-point`, this table stands for the transmitter."""

    distance_m: Distance = key(
        60.0, "Distance in m from the macro station to the pico station (d_P1).")
    max_distance_m: Distance | None = key(
        None, "Places the pico station anew in each drop, uniformly between pico.distance_m and "
        "this distance in m.")
    inr_db: float | None = key(
        None, "Mean interference-to-noise ratio of the first pico user in dB (INR), in place of "
        "pico.distance_m. The station is placed where that holds.", ge=-60, le=120)
    neighbour_distance_m: Distance = key(
        180.0, "Distance in m from the macro station to a second pico station (d_P2), whose users "
        "the scheme comp-cb protects too.")
    user_distance_m: Distance = key(
        40.0, "Distance in m from the pico station to its users (r), who lie evenly on a circle "
        "round it.")
    users: int = key(
        1, "Users of the pico station (K_P), with one antenna each. On the narrowband link they "
        "share the band, and on the ofdm link each has its own resource blocks.", ge=1, le=32)
    fairness: tuple[Annotated[float, pydantic.Field(ge=0, le=1)], ...] = key(
        (), "Each user's share of the sum rate (α_k). The shares must sum to 1, and an empty list "
        "makes them equal.")
    tx_antennas: int = key(2, "Transmit antennas of the pico station (N_t).", ge=1, le=16)
    rx_antennas: int = key(
        2, "Receive antennas with which the pico station listens to the macro station while it "
        "transmits (N_r).", ge=1, le=16)
    power_dbm: float = key(
        30.0, "Total transmit power of the pico station in dBm (P_0), which its own data and the "
        "forwarded signal share.", ge=-100, le=100)
    delay_samples: int = key(
        4, "Processing delay in samples (τ), from hearing the macro signal to forwarding it. It "
        "must be at least 1.", le=1024)
    extra_delay_samples: int = key(
        0, "Further processing delay in samples, of which the design does not know.", ge=0, le=1024)
    forward_taps: int = key(
        4, "Taps of the forwarding filter (L), one sample apart. At 0 nothing is forwarded; the "
        "narrowband link always has one tap.", ge=0, le=256)
    forward_gain_db: float = key(
        0.0, "Gain in dB that is applied to the forwarding filter (W_f) after its design, to probe "
        "how far the loop is from oscillating.", ge=-200, le=200)
    min_aclr_db: float | None = key(
        None, "The least adjacent-channel leakage ratio (ACLR) in dB that the design must keep on "
        "each side. By default there is no limit.", gt=0, le=120)
    protection: bool = key(
        False, "Guards the loop against latching at its peak power after a clip. The station then "
        "interrupts its forwarding, backs off, or falls back to half duplex.")
    objective: Literal["rate", "throughput"] = key(
        "rate", "What the design maximises: rate is log2(1 + SINR), and throughput is what the "
        "channel code and its CQIs deliver.")
    decoding_margin_db: float = key(
        0.0, "Margin in dB by which the schemes hd-sic and ficic-sic keep the macro signal's SINR "
        "above what its code needs.", ge=0, le=60)
    sir_self_db: float = key(
        110.0, "Transmit power over the self-interference that is left after all cancellation, in "
        "dB (SIR_self). With inf there is no self-interference at all.", ge=0, le=inf)
    coupling_db: float | None = key(
        None, "Mean power gain in dB from a transmit antenna to a listening antenna before any "
        "cancellation (ᾱ_PP), in place of pico.sir_self_db.", ge=-200, le=20)
    analog_cancellation_db: float = key(
        0.0, "Self-interference cancellation in dB by an analog stage before the receiver. It "
        "needs pico.coupling_db or a measured self-interference channel.", ge=0, le=200)
    leak_taps: int = key(
        1, "Taps of the self-interference channel (H_PP). They have equal mean powers, and lie one "
        "tick apart, which is one sample without oversampling.", ge=1, le=64)
    leak_coherence_ms: float = key(
        0.0, "Time in ms for which the self-interference channel stays the same, and one training "
        "of the canceller serves. At 0 both are new in each subframe.", ge=0, le=1e6)
    tx_distortion_db: float = key(
        -60.0, "Power of the transmitter's Gaussian distortion over that of its signal, in dB "
        "(μ_x). Oversampling keeps its density, and -inf is none.", ge=-inf, le=0)
    rx_distortion_db: float = key(
        -60.0, "Power of the listening receiver's Gaussian distortion over that of its input, in "
        "dB (μ_y). Oversampling keeps its density, and -inf is none.", ge=-inf, le=0)
    peak_limit_db: float = key(
        30.0, "Level of a digital peak limiter, in dB over one antenna's share of the transmit "
        "power. The canceller takes its reference behind this limiter.", ge=6, le=30)
    canceller: BlockChoice = key(
        BlockChoice(model="least-squares"), "The digital self-interference canceller: its name, or "
        "a table with the name under model and its parameters.")
    training_repeats: int | None = key(
        None, "Times that the canceller's orthogonal pilots are sent in a training (T). By default "
        "they are the fewest that reach pico.sir_self_db, or 1 with pico.coupling_db, and with "
        "pico.leak_coherence_ms they fill at least half an OFDM symbol.", ge=1, le=100_000)
    training_samples: int | None = key(
        None, "Trains the canceller on this many ticks of a noise-like signal, in place of the "
        "orthogonal pilots.", ge=1, le=100_000)
    train_under_macro: bool = key(
        False, "Keeps the macro station sending while the canceller is trained. Otherwise it is "
        "silent then.")
    design_residual: Literal["nominal", "measured"] = key(
        "nominal", "The residual self-interference (σ_e²) that the design and the formula assume: "
        "nominal follows from the keys, and measured comes from a calibration run of the hardware.")
    gaussian_equivalent: bool = key(
        False, "Replaces the impairments of pico.transmitter by Gaussian distortion (μ_x) of the "
        "same error vector magnitude (EVM).")
    transmitter: Chain = key(
        (), "Impairments of the pico station's transmitter, in the order in which the signal "
        "passes them.", max_length=16)
    receiver: Chain = key(
        (), "Impairments of the pico station's listening receiver, in the order in which the "
        "signal passes them.", max_length=16)
    self_interference: SelfInterference = SelfInterference()

    @pydantic.field_validator("delay_samples")
    @classmethod
    def _causal(cls, samples: int) -> int:
        if samples < 1:
            raise ValueError("the feedback loop needs a delay of at least 1 sample")
        return samples


class Pue(ReceiverKeys):
    """The pico station's users (PUEs) and their receivers. On `point-to-point`, this table stands
    for the receiver."""

    power_dbm: float = key(
        23.0, "Transmit power of a pico user in dBm, for the uplink pilots and the analog feedback "
        "of [knowledge].", ge=-100, le=100)


class Noise(Table):
    """The receivers' noise. The paper's links set it by the SNR at the edge of the macro cell, and
    `point-to-point` by Es/N0 or Eb/N0."""

    snr_edge_db: float = key(
        20.0, "Mean SNR in dB of the macro signal at the edge of its cell (SNR_edge). It sets the "
        "noise power of every receiver (σ_n²).", ge=-50, le=150)
    es_n0_db: float = key(
        20.0, "Mean received energy of a data symbol over the noise density, in dB (Es/N0). This "
        "is the mean SNR on a used subcarrier.", ge=-50, le=150)
    eb_n0_db: float | None = key(
        None, "Mean received energy of a payload bit over the noise density, in dB (Eb/N0), in "
        "place of noise.es_n0_db.", ge=-50, le=150)


class Knowledge(Table):
    """The channel state information (CSI) from which the pico station designs its precoders."""

    estimation: Knowing = key(
        "perfect", "With perfect, the pico station and its users know their channels. With "
        "imperfect, they make LMMSE estimates from noisy pilots.")
    feedback: Knowing = key(
        "perfect", "How the pico station learns the channels from the macro station to its users: "
        "perfect is without error, and imperfect is by analog feedback over the noisy uplink.")
    refresh_ms: float = key(
        inf, "Time in ms between new precoders while the users move. With inf, one design serves "
        "the whole drop.", gt=0, le=inf)
    age_ms: float = key(
        0.0, "Age in ms of the channel knowledge at the moment when a design takes effect. It "
        "matters only while the users move.", ge=0, le=1e4)
    robust: bool = key(
        False, "Makes the design allow for the errors and the age of its channel knowledge, and "
        "for distortion.")


class ChannelSettings(schema.ChannelSettings):
    mbs_pbs: Name = key(
        "auto", "The fading model from the macro station to the pico station. With auto it follows "
        "channels.model, or else is winner-c2-los on ofdm and rayleigh on narrowband.")
    mbs_pue: Name = key(
        "auto", "The fading model from the macro station to the pico users. With auto it follows "
        "channels.model, or else is winner-c2-nlos on ofdm and rayleigh on narrowband.")
    pbs_pue: Name = key(
        "auto", "The fading model from the pico station to its users. With auto it follows "
        "channels.model, or else is winner-b1-nlos on ofdm and rayleigh on narrowband.")
    mbs_mue: Name = key(
        "auto", "The fading model from the macro station to its own users. With auto it follows "
        "channels.model, or else is winner-c2-nlos on ofdm and rayleigh on narrowband.")
    penetration_loss_db: float = key(
        20.0, "Loss through walls in dB, on the paths from the macro station to the pico users "
        "only.", ge=0, le=200)
    propagation_delays: bool = key(
        False, "Adds to each hop the time of flight that follows from the distances.")


class Waveform(schema.Waveform):
    timing: Literal["aligned", "true-delay"] = key(
        "aligned", "With aligned, the direct path waits for the forwarded one, so that the "
        "processing delay is a pure phase, as in the paper. With true-delay it does not wait, and "
        "the symbols are pulses of a finite bandwidth.")
    bandwidth_hz: float = key(
        180e3, "Symbol rate in Hz of the single carrier, where waveform.timing is true-delay.",
        gt=0)


class Validation(schema.Validation):
    formula: Name = key(
        "paper", "The registered formula that gives the numbers of the source formula, in run as "
        "in validate. The default is the paper's.")


class CellSettings(DataSettings):
    link: Name = key(
        "ofdm", "The link to simulate: ofdm, narrowband, point-to-point, relay, or one that a "
        "plug-in registers.")
    schemes: tuple[Name, ...] = key(
        ("ficic", "hd", "ici-free"), "The schemes to compare on the same drops, by names that "
        "linksim blocks lists. Other links than ofdm and narrowband have schemes of their own.",
        min_length=1, max_length=64)
    channels: ChannelSettings = ChannelSettings()
    waveform: Waveform = Waveform()
    validation: Validation = Validation()
    macro: Macro = Macro()
    pico: Pico = Pico()
    pue: Pue = Pue()
    noise: Noise = Noise()
    knowledge: Knowledge = Knowledge()

    alternatives = (
        *DataSettings.alternatives,
        ("pico.sir_self_db", "pico.coupling_db"),
        ("pico.distance_m", "pico.inr_db"),
        ("noise.es_n0_db", "noise.eb_n0_db"),
    )
# fmt: on
