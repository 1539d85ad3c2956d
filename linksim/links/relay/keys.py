"""The relay's keys."""

from math import inf

import linksim
from linksim import BlockChoice, key
from linksim.links import DataSettings, ReceiverKeys


# fmt: off
class Relay(linksim.Table):
    snr_in_db: float = key(30.0, "source to relay: the mean, on a used subcarrier", ge=-50, le=150)
    snr_out_db: float = key(30.0, "relay to destination, when the relay sends unit power",
                            ge=-50, le=150)
    gain_db: float = key(0.0, "β²; the source sends unit power, and both hops have unit mean gain",
                         ge=-100, le=100)
    residual_db: float = key(
        -20.0, "λ: the loop's mean power gain that cancelling leaves; -inf is no self-interference",
        ge=-inf, le=100)
    coupling_db: float = key(20.0, "the self-interference's mean gain before the canceller",
                             ge=-100, le=120)
    delay_samples: int = key(548, "of the forward path", ge=1, le=16384)
    canceller: BlockChoice = key(
        BlockChoice(model="least-squares"), "a name, or a table with model")
    protection: bool = key(
        False, "keeps the loop from latching, backs off, and falls back to half duplex")
    transmitter: tuple[BlockChoice, ...] = key((), "impairments, in order", max_length=16)
    receiver: tuple[BlockChoice, ...] = key((), "impairments, in order", max_length=16)
# fmt: on


class RelaySettings(DataSettings):
    relay: Relay = Relay()
    destination: ReceiverKeys = ReceiverKeys()
