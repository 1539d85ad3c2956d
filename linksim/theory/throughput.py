"""The throughput that a SINR predicts, through a code's calibrated AWGN curves."""

import numpy as np

from linksim.arrays import Array
from linksim.network.adaptation import Rates, block_error_rate


def expected_blocks(sinr: Array, elements: Array, cqis: Array, table: Rates) -> tuple[Array, Array]:
    """A transport block's payload in bits and its error rate, for arrays (..., subcarrier)."""
    payload, failing = np.zeros(cqis.shape), np.zeros(cqis.shape)
    for chosen in np.unique(cqis[cqis > 0]).tolist():
        rows = cqis == chosen
        payload[rows] = table[chosen].payloads(elements[rows].sum(axis=-1))
        failing[rows] = block_error_rate(chosen, sinr[rows], elements[rows], table)
    return payload, failing * (payload > 0)
