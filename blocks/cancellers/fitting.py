"""Least-squares fits of filters, for the cancellers to share."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.special

from linksim.arrays import Array, hermitian, power
from linksim.errors import InputError

MAX_UNKNOWNS = 4096
# How often noise alone makes `fit_terms` keep a term.
_FALSE_ALARM = 1e-3


def check_unknowns(taps: int, columns: int) -> None:
    if taps * columns > MAX_UNKNOWNS:
        raise InputError(
            f"taps = {taps} with {columns} inputs makes {taps * columns} coefficients for each "
            f"antenna, but the limit is {MAX_UNKNOWNS}: lower taps, or a polynomial's order"
        )


def fit_filter(inputs: Array, outputs: Array, taps: int) -> Array:
    """The least-squares filter (drop, output, input, tap) between two (drop, sample, column).

    `inputs` starts `taps` − 1 samples before `outputs`.
    """
    gram, cross = normal_equations(inputs, outputs, taps)
    solution = np.linalg.solve(gram + _loading(gram, taps), cross)
    return solution.swapaxes(1, 2).reshape(len(outputs), outputs.shape[2], -1, taps)


def normal_equations(inputs: Array, outputs: Array, taps: int) -> tuple[Array, Array]:
    """AᴴA and AᴴY for each drop, where A has a column for each (input, tap).

    A itself is never built. Its columns are shifted copies of each other, so an entry of AᴴA is
    its neighbour up the diagonal, with one sample gained at the start and one lost at the end.
    """
    drops, samples, _ = outputs.shape
    columns, adjoint = inputs.shape[2], hermitian(inputs)
    gram = np.empty((drops, columns, taps, columns, taps), np.complex128)
    cross = np.empty((drops, columns, taps, outputs.shape[2]), np.complex128)
    for tap in range(taps):
        delayed = adjoint[..., taps - 1 - tap :][..., :samples]
        cross[:, :, tap] = delayed @ outputs
        gram[:, :, tap, :, 0] = delayed @ inputs[:, taps - 1 :]
        gram[:, :, 0, :, tap] = hermitian(gram[:, :, tap, :, 0])
    gained, lost = (
        edge[:, ::-1].swapaxes(1, 2) for edge in (inputs[:, : taps - 1], inputs[:, samples:])
    )
    for tap in range(1, taps):
        gram[:, :, tap, :, 1:] = (
            gram[:, :, tap - 1, :, :-1]
            + gained[:, :, tap - 1, None, None].conj() * gained[:, None]
            - lost[:, :, tap - 1, None, None].conj() * lost[:, None]
        )
    unknowns = columns * taps
    return gram.reshape(drops, unknowns, unknowns), cross.reshape(drops, unknowns, -1)


def fit_terms(
    gram: Array, cross: Array, outputs: Array, taps: int, terms: int, certain: int
) -> tuple[Array, Array]:
    """One drop's filter (output, input, tap) and constant (output), from the terms that matter.

    `gram` and `cross` are the normal equations for `outputs` (sample, output) without their mean,
    and for a last output that is all ones. The inputs come in `terms` equal groups.

    After the first `certain`, a term is kept only if it explains more, beyond the terms before it,
    than noise would. A high power of the signal that was fitted to noise does little harm within
    the training, but a great deal at a peak that the training did not hold.
    """
    samples, unknowns = len(outputs), len(gram)
    means = cross[:, -1].conj() / samples
    loading = _loading(gram, taps)
    centred = gram - samples * np.outer(means.conj(), means) + loading
    lower = scipy.linalg.cholesky(centred, lower=True, overwrite_a=True, check_finite=False)
    solve = partial(scipy.linalg.solve_triangular, lower, lower=True, check_finite=False)
    # These are the outputs' coordinates in an orthonormal basis, built term by term.
    parts = solve(cross[:, :-1])
    explained = power(parts).reshape(terms, unknowns // terms, -1).sum(axis=1)
    left = samples * outputs.var(axis=0) - explained.sum(axis=0)
    # What the loading leaves unexplained is not noise.
    left -= loading.diagonal() @ power(solve(parts, trans="C"))
    noise = left / max(samples - unknowns - 1, 1)
    kept = explained > noise * scipy.special.gammainccinv(unknowns // terms, _FALSE_ALARM)
    kept[:certain] = True
    parts *= kept.repeat(unknowns // terms, axis=0)
    solution = solve(parts, trans="C")
    return solution.T.reshape(outputs.shape[1], -1, taps), outputs.mean(axis=0) - means @ solution


def _loading(gram: Array, taps: int) -> Array:
    """A diagonal just above the rounding errors, so that a silent or repeated input is solvable."""
    unknowns = gram.shape[-1]
    energies = gram.diagonal(0, -2, -1).real.reshape(*gram.shape[:-2], -1, taps).max(axis=-1)
    return np.eye(unknowns) * (1e-14 * unknowns * energies + 1e-300).repeat(taps, -1)[..., None]
