"""The linear filter between two recordings, in a form that holds for other signals too."""

from dataclasses import dataclass, field

import numpy as np

from linksim.arrays import Array, hermitian, power

_PIECE_NUMBERS = 2**20


@dataclass(frozen=True, eq=False)
class LinearFit:
    taps: Array = field(repr=False)
    """(receiving antenna, sending antenna, tap)."""
    noise: Array
    """The power that it leaves at each receiving antenna."""
    gram: Array = field(repr=False)

    def occupied(self) -> slice:
        """The taps without those at either end that cannot be told from noise."""
        taps = np.arange(self.taps.shape[2])

        def is_enough(first: int, stop: int) -> bool:
            rest = (self.taps * ((taps < first) | (taps >= stop))).reshape(len(self.taps), -1)
            explained = (rest.conj() * (rest @ self.gram.T)).sum(axis=1).real
            return bool((explained <= _slack(self.gram, self.noise)).all())

        first, stop = 0, len(taps)
        while first + 1 < stop and is_enough(first + 1, stop):
            first += 1
        while first + 1 < stop and is_enough(first, stop - 1):
            stop -= 1
        return slice(first, stop)


def linear_fit(sent: Array, rows: Array, wanted: Array, taps: int) -> LinearFit:
    """The smallest filter, beside a constant, that fits as well as any.

    `wanted[i]` is due to the `taps` samples from `sent[rows[i]]` on; both are (sample, channel).
    Where an oversampled signal has no power, plain least squares gives noise a huge gain. That
    does no harm to a canceller, but would be most of the channel in a scenario.
    """
    wanted = wanted - wanted.mean(axis=0)
    gram, cross = _normal_equations(sent, rows, wanted, taps)
    strengths, basis = np.linalg.eigh(gram)
    excited = strengths > 1e-13 * abs(strengths[-1])
    strengths, basis = strengths[excited], basis[:, excited]
    parts = hermitian(basis) @ cross / np.sqrt(strengths)[:, None]
    total = power(wanted).sum(axis=0)
    left = np.maximum(total - power(parts).sum(axis=0), 1e-13 * total)
    noise = left / max(len(rows) - len(parts), 1)
    shrunk = [_shrunk(strengths, *each) for each in zip(parts.T, _slack(gram, noise), strict=True)]
    filters = (np.array(shrunk) @ basis.T).reshape(len(shrunk), sent.shape[1], taps)
    return LinearFit(filters, noise, gram)


def applied(filters: Array, sent: Array, rows: Array) -> Array:
    """What a `LinearFit`'s taps give in those rows, as (row, receiving antenna)."""
    taps = filters.shape[2]
    parts = (sent[rows + taps - 1 - tap] @ filters[..., tap].T for tap in range(taps))
    return sum(parts, np.zeros((len(rows), len(filters))))


def _slack(gram: Array, noise: Array) -> Array:
    """Noise alone explains half of this energy, so a filter that fits worse by less is as good."""
    return 2 * len(gram) * noise


def _normal_equations(sent: Array, rows: Array, wanted: Array, taps: int) -> tuple[Array, Array]:
    """AᴴA and AᴴY, where A's columns are without their means."""
    windows = np.lib.stride_tricks.sliding_window_view(sent, taps, axis=0)
    columns, offset = sent.shape[1] * taps, sent[rows].mean(axis=0)[:, None]
    gram = cross = sums = np.zeros((), np.complex128)
    step = max(_PIECE_NUMBERS // columns, 1)
    for piece in (slice(first, first + step) for first in range(0, len(rows), step)):
        basis = (windows[rows[piece], :, ::-1] - offset).reshape(-1, columns)
        adjoint = hermitian(basis)
        gram, cross = gram + adjoint @ basis, cross + adjoint @ wanted[piece]
        sums = sums + basis.sum(axis=0)
    return gram - np.outer(sums.conj(), sums) / len(rows), cross


def _shrunk(strengths: Array, parts: Array, slack: float) -> Array:
    """The smallest filter that fits within `slack` of the best, in the Gram matrix's own basis."""
    ridges = np.append(0, strengths.max(initial=0) * np.logspace(-16, 0, 161))[:, None]
    lost = (power(parts) * (ridges / (strengths + ridges)) ** 2).sum(axis=1)
    return parts * np.sqrt(strengths) / (strengths + ridges[lost <= slack][-1])
