"""The pico station's best design for what it knows: the candidates, and the choice among them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linksim.arrays import Array, over
from linksim.network.design import Cell, Design
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.appraisal import Appraiser
from linksim.theory.multi_user import multi_user_precoders
from linksim.theory.narrowband import forwarding_power, total_power
from linksim.theory.narrowband_decoding import decoder_sets, forwarding_to_decode, half_duplex_data
from linksim.theory.reception import backed_off
from linksim.theory.single_user import single_user_precoders
from linksim.theory.uncertainty import equivalent_channels
from linksim.theory.wideband_decoding import wideband_decoding
from linksim.theory.wideband_design import wideband_precoders
from linksim.units import from_db

# The mean interference overrates what errors cost a logarithm, so a part of them is tried too.
_ERROR_WEIGHTS = (1.0, 0.3)
_MARGINS_DB = (0, 1, 2, 4, 7)
_MOST_WIDEBAND_SETS = 3


def serve(cell: Cell, macro: Array, *, forward: bool) -> Design:
    """Under a macro precoder whose signal the users take as noise."""
    judge = Appraiser(cell.sound(macro), cell.radio)
    forward = forward and cell.radio.forward_taps > 0
    rivals = [_served(judge, macro, False)] if forward and _has_choices(judge) else []
    return _served(judge, macro, forward, rivals)


def serve_decoders(cell: Cell, *, forward: bool) -> Design:
    """In each drop, the better of `serve` and of designs under which users decode that signal."""
    radio, forward = cell.radio, forward and cell.radio.forward_taps > 0
    judge = Appraiser(known := cell.sound(cell.macro), radio)
    candidates = []
    for design in _for_decoders(known, radio, cell.macro, forward):
        for margin_db in _MARGINS_DB if known.doubt else (0,):
            margin = radio.decoding_margin * from_db(margin_db)
            candidates.append(backed_off(design, known, replace(radio, decoding_margin=margin)))
    half_duplex = _served(judge, cell.macro, False)
    decoding = judge.pruned(judge.best([half_duplex, *candidates]))
    if not forward:
        return decoding
    rivals = [half_duplex] if _has_choices(judge) else []
    return judge.best([_served(judge, cell.macro, True, rivals), decoding])


def _has_choices(judge: Appraiser) -> bool:
    """If not, the one optimum is never below half duplex."""
    return bool(judge.known.doubt or judge.radio.throughput)


def _orders(radio: Radio) -> list[float]:
    return [math.inf, *(radio.throughput.orders if radio.throughput else ())]


def _served(judge: Appraiser, macro: Array, forward: bool, rivals: Sequence[Design] = ()) -> Design:
    known, radio = judge.known, judge.radio
    beliefs = [known]
    if known.doubt:
        beliefs += [equivalent_channels(known, radio, weight) for weight in _ERROR_WEIGHTS]
    designs = [
        _optimum(belief, known, radio, macro, forward, order)
        for belief in beliefs
        for order in _orders(radio)
    ]
    return judge.pruned(judge.best([*designs, *rivals]))


def _optimum(
    belief: Channels, known: Channels, radio: Radio, macro: Array, forward: bool, order: float
) -> Design:
    if radio.band.is_ofdm:
        best = wideband_precoders(belief, radio, radio.forward_taps * forward, order)
        return Design(macro=macro, data=best.data, forwarding=best.forwarding if forward else None)
    if forward and belief.macro_user.shape[-2:] == (1, 1):
        best = single_user_precoders(belief, radio)
    else:
        best = multi_user_precoders(belief, radio, forward=forward)
    data = best.data
    if belief is not known and known.doubt:
        # Of the equivalent streams, only the errors in what is heard take real power.
        misheard = total_power(
            best.forwarding * np.sqrt(known.doubt.macro_pico.sum(-1))[:, :, None]
        )
        left = radio.pico_power - forwarding_power(known, best.forwarding, radio) - misheard
        data = data * np.sqrt(over(np.maximum(left, 0), total_power(data)))[..., None, None]
    taps = best.forwarding[:, 0, :, :, None] if forward else None
    return Design(macro=macro, data=data, forwarding=taps)


def _for_decoders(known: Channels, radio: Radio, macro: Array, forward: bool) -> Iterator[Design]:
    if radio.band.is_ofdm:
        for decoders in decoder_sets(known, _MOST_WIDEBAND_SETS):
            for taps in (0, radio.forward_taps)[: 1 + forward]:
                for order in _orders(radio):
                    best = wideband_decoding(known, radio, taps, decoders, order)
                    forwarding = best.forwarding if taps else None
                    yield Design(
                        macro=macro, data=best.data, forwarding=forwarding, decoders=decoders
                    )
        return
    everyone = np.ones(known.pico_user.shape[::2], bool)
    yield Design(macro=macro, data=half_duplex_data(known, radio)[0], decoders=everyone)
    for decoders in decoder_sets(known) if forward else ():
        best = forwarding_to_decode(known, radio, decoders)
        yield Design(macro=macro, data=best.data, forwarding=best.forwarding, decoders=decoders)
