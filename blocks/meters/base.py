"""What the meters on symbols and bits share: which items count, and how late they come."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Block, parameter, state
from linksim.engine.tiles import Chunk, values
from linksim.errors import InputError
from linksim.measure.meter import SubframeMeter
from linksim.network.band import Band


class SymbolMeter(SubframeMeter):
    """It compares what was received with what was sent, and holds the latter back to meet it."""

    lag: int | None = parameter(
        None,
        "The whole symbols by which the link delays the signal. By default it is the subframe's "
        "lag, or that of the band's pulses.",
        ge=0,
    )
    position: int = state(0)
    held: Array | None = state()
    design: int = state(0)
    """Sums are kept apart for the designs that a scheme alternates between."""

    def _among(self, parts: Sequence[Block]) -> Block:
        fitted = super()._among(parts)
        if self.lag is None:
            assert isinstance(fitted, SymbolMeter)
            bands = (band for part in parts if isinstance(band := getattr(part, "band", 0), Band))
            pulses = max((band.lag_symbols for band in bands), default=0)
            fitted = fitted._with(lag=fitted.subframe.tail if fitted.subframe else pulses)
        return fitted

    def _counted(self, symbols: int, subcarriers: int) -> Array:
        """(symbol, subcarrier): which of the next symbols carry data."""
        places = np.arange(self.position, self.position + symbols)
        self.position += symbols
        if self.subframe is None:
            return np.repeat((places >= (self.lag or 0))[:, None], subcarriers, axis=1)
        if subcarriers != self.subframe.subcarriers:
            raise InputError(f"a meter on {subcarriers} subcarriers does not fit the subframe")
        return self.subframe.as_received.data_mask[places % self.subframe.length]

    def _late(self, chunk: Chunk) -> Any:
        if not self.lag:
            return chunk
        sent = values(chunk)
        if self.held is None:
            self.held = np.zeros((len(sent), self.lag, *sent.shape[2:]), sent.dtype)
        joined = np.concatenate([self.held, sent], axis=1)
        self.held = joined[:, sent.shape[1] :]
        return joined[:, : sent.shape[1]]

    def _require(self, measured: object) -> None:
        if not measured:
            raise InputError(f"the {type(self).__name__} has measured nothing yet: run for longer")


def same_shapes(*inputs: tuple[int, ...]) -> list[tuple[int, ...]]:
    if len(set(inputs)) > 1:
        raise InputError(f"its inputs differ in shape: {', '.join(map(str, inputs))}")
    return []
