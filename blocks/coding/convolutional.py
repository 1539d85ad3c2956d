"""A convolutional code of rate 1/3 and constraint length 7, with a soft Viterbi decoder.

The generators are those of 3GPP TS 36.212, clause 5.1.3.1. Unlike there, six zeros end a block,
so that one pass of the decoder finds the most likely codeword.
"""

from functools import cache
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, kernel, wide_vectors
from linksim.errors import InputError

from .lanes import LANES, at_most, bit_costs, filled, lane_rows, least, load, spread, store
from .levels import levelled

GENERATORS = (0o133, 0o171, 0o165)
MEMORY = 6

_STATES = 2**MEMORY


@cache
def trellis() -> Any:
    """The code as scikit-commpy's `Trellis`."""
    from commpy.channelcoding import Trellis  # takes over a second

    return Trellis(np.array([MEMORY]), np.array([GENERATORS]), polynomial_format="Matlab")


def convolutional_encode(bits: Array) -> Array:
    """From (block, n) to (block, 3, n + 6): one stream for each generator."""
    blocks, count = bits.shape
    padded = np.zeros((blocks, count + MEMORY), np.uint8)
    padded[:, :count] = bits
    streams = np.empty((blocks, 3, count + MEMORY), np.uint8)
    _walk(padded, trellis().next_state_table, trellis().output_table, streams)
    return streams


def viterbi_decode(llrs: Array) -> Array:
    """From LLRs, (block, 3, n + 6), to the most likely bits, (block, n).

    Ties go to the path with a 1, because all zeros would pass any CRC.
    """
    if llrs.ndim != 3 or llrs.shape[1] != 3 or llrs.shape[2] < MEMORY:
        raise InputError(f"soft bits of shape {llrs.shape}: should be (blocks, 3, bits + 6)")
    blocks, _, steps = llrs.shape
    llrs = llrs.reshape(blocks, 3 * steps)
    origins, inputs, outputs = _arrivals()
    channel, branches, costs = lane_rows(3 * steps), lane_rows(8), lane_rows(2 * _STATES)
    choices, bits = np.empty((steps, _STATES), np.uint16), np.empty((blocks, steps), np.uint8)
    for first in range(0, blocks, LANES):
        spread(levelled(llrs[first : first + LANES]), channel)
        costs[0], costs[1:] = 0, np.inf
        _add_compare_select(channel, origins, outputs, branches, costs, choices)
        _trace_back(choices, origins, inputs, bits[first : first + LANES])
    return bits[:, : steps - MEMORY]


@cache
def _arrivals() -> tuple[Array, Array, Array]:
    """The origin, input and output of each (state, branch into it).

    The second branch comes from the state whose oldest bit is 1.
    """
    branches = np.argsort(trellis().next_state_table.ravel(), kind="stable").reshape(_STATES, 2)
    origins, inputs = np.divmod(branches.astype(np.uint8), 2)
    return origins, inputs, trellis().output_table[origins, inputs].astype(np.uint8)


@kernel
def _walk(bits: Array, next_states: Array, outputs: Array, streams: Array) -> None:
    for block in range(len(bits)):
        state = 0
        for k in range(bits.shape[1]):
            bit = bits[block, k] & 1
            for stream in range(3):
                streams[block, stream, k] = outputs[state, bit] >> (2 - stream) & 1
            state = next_states[state, bit]


@exact_kernel
def _add_compare_select(
    channel: Array, origins: Array, outputs: Array, branches: Array, costs: Array, choices: Array
) -> None:
    """Bit i of `choices[k, state]` is the branch by which lane i's best path arrives."""
    wide_vectors()
    steps = len(choices)
    best = filled(0.0)
    for k in range(steps):
        first, second = bit_costs(load(channel, k)), bit_costs(load(channel, steps + k))
        third = bit_costs(load(channel, 2 * steps + k))
        for output in range(8):
            cost = first[output >> 2] + second[output >> 1 & 1] + third[output & 1]
            # Less the best cost so far, or the sums of a long block would lose precision.
            store(branches, output, cost - best)
        before, after, best = k % 2 * _STATES, (k + 1) % 2 * _STATES, filled(np.inf)
        for state in range(_STATES):
            zero = load(costs, before + origins[state, 0]) + load(branches, outputs[state, 0])
            one = load(costs, before + origins[state, 1]) + load(branches, outputs[state, 1])
            choices[k, state] = at_most(one, zero)
            survivor = least(one, zero)
            store(costs, after + state, survivor)
            best = least(best, survivor)


@kernel
def _trace_back(choices: Array, origins: Array, inputs: Array, bits: Array) -> None:
    states = np.zeros(LANES, np.uint8)
    for k in range(len(choices) - 1, -1, -1):
        for lane in range(len(bits)):
            state = states[lane]
            branch = choices[k, state] >> lane & 1
            bits[lane, k], states[lane] = inputs[state, branch], origins[state, branch]
