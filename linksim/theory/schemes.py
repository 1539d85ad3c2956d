"""The schemes: those that the paper compares, and ficic-sic. Each turns a `Cell` into designs."""

from dataclasses import replace

import numpy as np

from linksim.errors import InputError, warn
from linksim.network.design import Cell, Design
from linksim.network.goals import LEAST_RATE, MOST_RATE
from linksim.registry import scheme
from linksim.theory.macro import leakage_limited
from linksim.theory.narrowband_decoding import half_duplex_data
from linksim.theory.serving import serve, serve_decoders


@scheme("ficic")
def ficic(cell: Cell) -> Design:
    """Forwards the macro signal so that it cancels at the users."""
    return serve(cell, cell.macro, forward=True)


@scheme("hd")
def hd(cell: Cell) -> Design:
    """Half duplex: forwards nothing, and treats the macro signal as noise."""
    return serve(cell, cell.macro, forward=False)


@scheme("ici-free")
def ici_free(cell: Cell) -> Design:
    """The bound: the macro station is silent."""
    return serve(cell, np.zeros_like(cell.macro), forward=False)


def _with_blank_subframes(cell: Cell, otherwise: Design) -> list[Design]:
    share = cell.radio.blank_share
    return [replace(ici_free(cell), share=share), replace(otherwise, share=1 - share)]


@scheme("eicic")
def eicic(cell: Cell) -> list[Design]:
    """Serves the users only in the subframes that the macro station leaves blank."""
    drops, subcarriers, users, antennas = cell.drop.response("pbs_pue").shape
    idle = np.zeros((drops, subcarriers, antennas, users), complex)
    return _with_blank_subframes(cell, Design(macro=cell.macro, data=idle))


@scheme("ficic+eicic")
def ficic_with_eicic(cell: Cell) -> list[Design]:
    """Serves the users in the blank subframes, and with fICIC in the others."""
    return _with_blank_subframes(cell, ficic(cell))


@scheme("comp-cb")
def comp_cb(cell: Cell) -> Design:
    """Half duplex, while the macro station steers away from the users of both pico cells."""
    return serve(cell, leakage_limited(cell.drop), forward=False)


@scheme("ficic+comp-cb")
def ficic_with_comp_cb(cell: Cell) -> Design:
    """fICIC against what CoMP-CB leaves."""
    return serve(cell, leakage_limited(cell.drop), forward=True)


@scheme("hd-sic")
def hd_sic(cell: Cell) -> Design:
    """Half duplex; the users decode the macro signal and subtract it.

    The pico station sends the most power at which they can. On the narrowband link it does so
    wherever that is possible at all, and on the OFDM link where it beats HD. Other drops are
    served, and count, as HD.
    """
    _check_decodable(cell, "hd-sic")
    known = cell.sound(cell.macro)
    if cell.radio.band.is_ofdm or known.doubt:
        return serve_decoders(cell, forward=False)
    data, feasible = half_duplex_data(known, cell.radio)
    feasible = feasible[:, None, None, None]
    true = cell.drop.channels(cell.macro)
    if not all(
        np.array_equal(getattr(known, n), getattr(true, n)) for n in ("macro_user", "pico_user")
    ):
        warn(
            "hd-sic hands the users the macro symbols wherever its estimates say that they could "
            "decode them. With knowledge.robust, the true channels decide"
        )
    estimate = known.macro_user if known.user_estimate is None else known.user_estimate
    data = np.where(feasible, data, hd(cell).data)
    return Design(macro=cell.macro, data=data, subtracted=estimate * feasible)


@scheme("ficic-sic")
def ficic_sic(cell: Cell) -> Design:
    """In each drop the better of fICIC, and of forwarding the macro signal in phase so that users
    can decode and subtract it. The paper does not have it."""
    _check_decodable(cell, "ficic-sic")
    return serve_decoders(cell, forward=True)


def _check_decodable(cell: Cell, name: str) -> None:
    if cell.macro.shape[-1] != 1:
        raise InputError(
            f"{name} needs macro.users = 1: a user's one antenna can decode one stream"
        )
    code = cell.radio.macro_code
    if cell.radio.band.is_ofdm and not code:
        raise InputError(
            f"on the ofdm link the users of {name} really decode the macro signal: set coding.code "
            '= "turbo", or take link = "narrowband", where decoding is ideal'
        )
    if code and not (LEAST_RATE <= code.rate <= MOST_RATE and code.payload_bits):
        raise InputError(
            f"macro.rate_bps_hz = {code.rate:g} gives {name} no block to decode: the code carries "
            f"{LEAST_RATE} to {MOST_RATE} bits in an element, and 40 or more in a subframe"
        )
