"""The throughput that a SINR predicts, through the turbo code's calibrated AWGN curves."""

import numpy as np

from linksim.arrays import Array
from linksim.network.adaptation import best_cqi, block_error_rate, payload_bits


def expected_blocks(
    sinr: Array, elements: Array, cqi: int | None, target_bler: float
) -> tuple[Array, Array]:
    """A transport block's payload in bits and its error rate, for arrays (..., subcarrier)."""
    cqis = best_cqi(sinr, elements, target_bler) if cqi is None else np.full(sinr.shape[:-1], cqi)
    payload, failing = np.zeros(cqis.shape), np.zeros(cqis.shape)
    for chosen in np.unique(cqis[cqis > 0]).tolist():
        rows = cqis == chosen
        payload[rows] = [payload_bits(chosen, count) for count in elements[rows].sum(axis=-1)]
        failing[rows] = block_error_rate(chosen, sinr[rows], elements[rows])
    return payload, failing * (payload > 0)
