"""Linear arrays: what their antennas see of a plane wave, and of scattered ones."""

from typing import Literal

import numpy as np

from linksim.arrays import Array
from linksim.network.model_tables import model_table

CorrelationLevel = Literal["low", "medium", "high"]


def steering(sines: Array, antennas: int) -> Array:
    """(drop, antenna, ray) for half a wavelength between the elements.

    `sines` (drop, ray) are those of the rays' angles from broadside.
    """
    phases = np.ones((len(sines), antennas, sines.shape[1]), complex)
    if antennas > 1:
        phases[:, 1] = np.exp(1j * np.pi * sines)
        phases[:, 2:] = phases[:, 1:2] ** np.arange(2, antennas)[:, None]
    return phases


def end_correlations(level: CorrelationLevel) -> tuple[float, float]:
    """TS 38.104's α at the base station and β at the user: between an array's outer antennas."""
    table = model_table("nr_correlation.csv", level, by="level")
    return float(table["alpha"][0]), float(table["beta"][0])


def correlation_matrix(outer: float, antennas: int) -> Array:
    """R[i, j] = outer ** ((i − j) / (antennas − 1))², as in TS 38.104, clause G.2.3.1."""
    places = np.linspace(0, 1, antennas)
    return outer ** (places[:, None] - places) ** 2


def correlated(gains: Array, at_receiver: float, at_transmitter: float) -> Array:
    """Gives independent gains (drop, receiver, transmitter, ray) the correlation R_tx ⊗ R_rx."""
    receiving = _root(correlation_matrix(at_receiver, gains.shape[1]))
    sending = _root(correlation_matrix(at_transmitter, gains.shape[2]))
    return np.einsum("ri,dijp->drjp", receiving, sending @ gains)


def _root(matrix: Array) -> Array:
    # Cholesky's factor would fail: from four antennas on, the matrix is all but singular.
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
