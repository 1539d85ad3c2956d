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
    antennas: int = key(4, "M", ge=1, le=128)
    users: int = key(1, "K_M, served by zero forcing with equal powers", ge=1, le=32)
    power_dbm: float = key(46.0, "P_M", ge=-100, le=100)
    modulation: Modulation = key("gaussian", "of the macro symbols")
    radius_m: Distance = key(500.0, "of the cell, where SNR_edge holds")
    user_spacing_m: Distance = key(120.0, "macro user k is k times this far out")
    rate_bps_hz: float = key(4.0, "at which hd-sic and ficic-sic must decode", gt=0, le=30)
    blank_share: float = key(0.5, "share of subframes that eicic mutes", gt=0, lt=1)
    transmitter: Chain = key((), "impairments, in order", max_length=16)


class SelfInterference(Table):
    file: str | None = key(
        None, "in place of sir_self_db: a measured channel, in a Touchstone file or from linksim "
        "cancel")
    gain_db: float | None = key(
        None, "scales it to this mean gain; by default it keeps the file's", ge=-200, le=0)
    tx_ports: Ports = key((), "of a Touchstone file; with two ports, 1", max_length=16)
    rx_ports: Ports = key((), "those of the listening antennas; with two ports, 2", max_length=16)


class Pico(Table):
    distance_m: Distance = key(60.0, "d_P1, from the macro station")
    max_distance_m: Distance | None = key(
        None, "places each drop's station at random between distance_m and this")
    inr_db: float | None = key(
        None, "in place of distance_m: the users' mean interference over noise",
        ge=-60, le=120)
    neighbour_distance_m: Distance = key(180.0, "d_P2: comp-cb protects its users too")
    user_distance_m: Distance = key(40.0, "r, from the pico station to its users")
    users: int = key(1, "K_P; on the ofdm link each has its own resource blocks",
                     ge=1, le=32)
    fairness: tuple[Annotated[float, pydantic.Field(ge=0, le=1)], ...] = key(
        (), "α_k, each user's share of the sum rate; empty for equal shares")
    tx_antennas: int = key(2, "N_t", ge=1, le=16)
    rx_antennas: int = key(2, "N_r, the antennas that listen to the macro station",
                           ge=1, le=16)
    power_dbm: float = key(30.0, "P_0", ge=-100, le=100)
    delay_samples: int = key(4, "τ, the loop's processing delay", le=1024)
    extra_delay_samples: int = key(0, "further delay that the design does not know of",
                                   ge=0, le=1024)
    forward_taps: int = key(4, "L; the narrowband link has one", ge=0, le=256)
    forward_gain_db: float = key(
        0.0, "scales the designed W_f, to probe the loop's margin", ge=-200, le=200)
    min_aclr_db: float | None = key(
        None, "the design keeps the power in each neighbouring channel this far down", gt=0, le=120)
    protection: bool = key(
        False, "keeps the loop from latching, backs off, and falls back to half duplex")
    objective: Literal["rate", "throughput"] = key(
        "rate", "the design maximises log2(1 + SINR), or what the code and its CQIs deliver")
    decoding_margin_db: float = key(
        0.0, "by which hd-sic and ficic-sic keep the macro signal above what its code needs",
        ge=0, le=60)
    sir_self_db: float = key(110.0, "SIR_self; inf is no self-interference at all", ge=0, le=inf)
    coupling_db: float | None = key(
        None, "in place of sir_self_db: the self-interference's mean gain ᾱ_PP", ge=-200, le=20)
    analog_cancellation_db: float = key(
        0.0, "depth of an analog stage before the receiver; needs coupling_db",
        ge=0, le=200)
    leak_taps: int = key(1, "taps of the self-interference, of equal mean power, one tick apart",
                         ge=1, le=64)
    leak_coherence_ms: float = key(
        0.0, "the self-interference stays so long, and is trained once in that time; 0 is one "
        "subframe", ge=0, le=1e6)
    tx_distortion_db: float = key(-60.0, "μ_x, whatever the oversampling; -inf is none",
                                  ge=-inf, le=0)
    rx_distortion_db: float = key(-60.0, "μ_y, likewise; -inf is none", ge=-inf, le=0)
    peak_limit_db: float = key(
        30.0, "a digital limiter, over an antenna's share of P_0; the canceller sees its output",
        ge=6, le=30)
    canceller: BlockChoice = key(
        BlockChoice(model="least-squares"), "a name, or a table with model")
    training_repeats: int | None = key(
        None, "T; by default as few as reach sir_self_db, or 1 with coupling_db; with "
        "leak_coherence_ms, at least half a symbol of them",
        ge=1, le=100_000)
    training_samples: int | None = key(
        None, "trains on so many noise-like ticks, in place of orthogonal pilots",
        ge=1, le=100_000)
    train_under_macro: bool = key(False, "the macro station goes on sending in a training")
    design_residual: Literal["nominal", "measured"] = key(
        "nominal", "σ_e² for design and formula: as planned, or from a calibration run")
    gaussian_equivalent: bool = key(
        False, "replaces the transmitter's impairments by the μ_x of equal EVM")
    transmitter: Chain = key((), "impairments, in order", max_length=16)
    receiver: Chain = key((), "impairments, in order", max_length=16)
    self_interference: SelfInterference = SelfInterference()

    @pydantic.field_validator("delay_samples")
    @classmethod
    def _causal(cls, samples: int) -> int:
        if samples < 1:
            raise ValueError("the feedback loop needs a delay of at least 1 sample")
        return samples


class Pue(ReceiverKeys):
    power_dbm: float = key(23.0, "of uplink pilots and analog feedback", ge=-100, le=100)


class Noise(Table):
    snr_edge_db: float = key(20.0, "SNR_edge, which sets σ_n²", ge=-50, le=150)
    es_n0_db: float = key(20.0, "symbol energy over noise density", ge=-50, le=150)
    eb_n0_db: float | None = key(None, "in place of es_n0_db: for each payload bit",
                                 ge=-50, le=150)


class Knowledge(Table):
    estimation: Knowing = key("perfect", "imperfect: LMMSE estimates from pilots")
    feedback: Knowing = key("perfect", "imperfect: analog feedback of the users' estimates")
    refresh_ms: float = key(inf, "period of new precoders while the users move",
                            gt=0, le=inf)
    age_ms: float = key(0.0, "of the channels when a design takes effect", ge=0, le=1e4)
    robust: bool = key(
        False, "the design allows for the estimates' errors, their age, and the distortion")


class ChannelSettings(schema.ChannelSettings):
    mbs_pbs: Name = key("auto", "the model from the macro to the pico station, if not the above")
    mbs_pue: Name = key("auto", "the same from the macro station to the pico users")
    pbs_pue: Name = key("auto", "the same from the pico station to its users")
    mbs_mue: Name = key("auto", "the same from the macro station to its own users")
    penetration_loss_db: float = key(20.0, "from the macro station to the pico users",
                                     ge=0, le=200)
    propagation_delays: bool = key(False, "adds the layout's times of flight")


class Waveform(schema.Waveform):
    timing: Literal["aligned", "true-delay"] = key(
        "aligned", "the delay acts as the paper's pure phase, or as a delay")
    bandwidth_hz: float = key(180e3, "B, the symbol rate in the true-delay timing", gt=0)


class Validation(schema.Validation):
    formula: Name = key("paper", "the registered formula behind the source formula")


class CellSettings(DataSettings):
    link: Name = key("ofdm", "see linksim blocks")
    schemes: tuple[Name, ...] = key(
        ("ficic", "hd", "ici-free"), "to compare; see linksim blocks", min_length=1, max_length=64)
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
