"""The relay's keys."""

from math import inf

import linksim
from linksim import BlockChoice, key
from linksim.links import DataSettings, ReceiverKeys


# fmt: off
class Relay(linksim.Table):
    """The amplify-and-forward relay between a source and a destination that hears only the
    relay."""

    snr_in_db: float = key(
        30.0, "Mean SNR in dB of the source's signal at the relay, on a used subcarrier.",
        ge=-50, le=150)
    snr_out_db: float = key(
        30.0, "Mean SNR in dB at the destination, on a used subcarrier, when the relay sends unit "
        "power.", ge=-50, le=150)
    gain_db: float = key(
        0.0, "Power gain of the relay in dB (β²). The source sends unit power, and both hops have "
        "unit mean gain.", ge=-100, le=100)
    residual_db: float = key(
        -20.0, "Mean power gain in dB from the relay's output back to its input, after "
        "cancellation (λ). With -inf there is no self-interference.", ge=-inf, le=100)
    coupling_db: float = key(
        20.0, "Mean power gain in dB of the self-interference channel before the canceller.",
        ge=-100, le=120)
    delay_samples: int = key(
        548, "Processing delay of the relay in samples. The default is one OFDM symbol of the "
        "default numerology, with its prefix.", ge=1, le=16384)
    canceller: BlockChoice = key(
        BlockChoice(model="least-squares"), "The digital self-interference canceller: its name, or "
        "a table with the name under model and its parameters.")
    protection: bool = key(
        False, "Guards the loop against latching at its peak power after a clip. The relay then "
        "interrupts its forwarding, lowers its gain, or falls back to half duplex.")
    transmitter: tuple[BlockChoice, ...] = key(
        (), "Impairments of the relay's transmitter, in the order in which the signal passes them.",
        max_length=16)
    receiver: tuple[BlockChoice, ...] = key(
        (), "Impairments of the relay's receiver, in the order in which the signal passes them.",
        max_length=16)
# fmt: on


class RelaySettings(DataSettings):
    relay: Relay = Relay()
    destination: ReceiverKeys = ReceiverKeys()
