"""A capture's self-interference channel, as a filter that a scenario can use."""

from dataclasses import dataclass, field

import numpy as np

from linksim.arrays import Array, hermitian, power

_PIECE_NUMBERS = 2**20
# The channel is known far better than it is ever simulated by then.
_MOST_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class LinearFit:
    taps: Array = field(repr=False)
    """(receiving antenna, sending antenna, tap)."""
    skipped: int
    """How many empty taps before these were left out."""


def linear_fit(sent: Array, received: Array, taps: int) -> LinearFit:
    """The filter between two (sample, channel), beside a constant.

    `sent` starts `taps` − 1 samples before `received`. Taps at either end that cannot be told
    from noise are left out, and with them the bulk of the lag.
    """
    gram, cross, total, rows = _normal_equations(sent, received, taps)
    strengths, basis = np.linalg.eigh(gram)
    excited = strengths > 1e-13 * strengths[-1]
    strengths, basis = strengths[excited], basis[:, excited]
    parts = hermitian(basis) @ cross / np.sqrt(strengths)[:, None]
    noise = np.maximum(total - power(parts).sum(axis=0), 1e-13 * total) / (rows - len(parts))
    # Noise alone explains half of this, so a filter that fits worse by no more is as good.
    slack = 2 * len(gram) * noise
    shrunk = [_shrunk(strengths, *each) for each in zip(parts.T, slack, strict=True)]
    filters = (np.array(shrunk) @ basis.T).reshape(len(shrunk), sent.shape[1], taps)
    first, stop = _occupied(filters, gram, slack)
    return LinearFit(filters[..., first:stop], first)


def _normal_equations(sent: Array, received: Array, taps: int) -> tuple[Array, Array, Array, int]:
    """AᴴA, AᴴY, the energy of Y and its rows, all about their means."""
    # A burst may lie anywhere, so the rows are spread over the whole capture.
    rows = np.arange(len(received))
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    windows = np.lib.stride_tricks.sliding_window_view(sent - sent.mean(axis=0), taps, axis=0)
    columns = sent.shape[1] * taps
    wanted = received - received[rows].mean(axis=0)
    gram = cross = sums = np.zeros((), np.complex128)
    for piece in np.array_split(rows, len(rows) * columns // _PIECE_NUMBERS + 1):
        basis = windows[piece, :, ::-1].reshape(len(piece), columns)
        adjoint = hermitian(basis)
        gram, cross = gram + adjoint @ basis, cross + adjoint @ wanted[piece]
        sums = sums + basis.sum(axis=0)
    gram = gram - np.outer(sums.conj(), sums) / len(rows)
    return gram, cross, power(wanted[rows]).sum(axis=0), len(rows)


def _shrunk(strengths: Array, parts: Array, slack: float) -> Array:
    """The smallest filter that fits within `slack` of the best, in the Gram matrix's own basis.

    Where an oversampled signal has no power, plain least squares gives noise a huge gain. That
    does no harm to a canceller, but would be most of the channel in a scenario.
    """
    ridges = np.append(0, strengths[-1] * np.logspace(-16, 0, 161))[:, None]
    lost = (power(parts) * (ridges / (strengths + ridges)) ** 2).sum(axis=1)
    return parts * np.sqrt(strengths) / (strengths + ridges[lost <= slack][-1])


def _occupied(filters: Array, gram: Array, slack: Array) -> tuple[int, int]:
    """The first tap and the one past the last, such that the others explain at most `slack`."""
    taps = np.arange(filters.shape[2])

    def is_enough(first: int, stop: int) -> bool:
        rest = (filters * ((taps < first) | (taps >= stop))).reshape(len(filters), -1)
        return bool(((rest.conj() * (rest @ gram.T)).sum(axis=1).real <= slack).all())

    first, stop = 0, len(taps)
    while first + 1 < stop and is_enough(first + 1, stop):
        first += 1
    while first + 1 < stop and is_enough(first, stop - 1):
        stop -= 1
    return first, stop
