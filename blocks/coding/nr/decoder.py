"""A layered offset min-sum decoder for NR's LDPC codes, in 16 bits, on 32 checks at once.

A layer is a row of the base graph: Z checks that share no bit. A column's beliefs are kept twice
over, end to end, and turned as the last layer left them, so that any cyclic shift of them is one
run of memory. Lanes beyond Z repeat the first checks, and so write the same values.
"""

from typing import NamedTuple

import numpy as np
from numpy import uintp

from linksim.arrays import Array
from linksim.engine.jit import exact_kernel, inline, wide_vectors
from linksim.errors import InputError

from ..checks import soft_bits, whole
from .fixed_point import CERTAIN, LIMIT, quantised
from .graphs import CORE_ROWS, PUNCTURED_COLUMNS, LdpcCode
from .words import WIDTH, Words, any_negative, filled, greatest, least, load, store, word_memory

_BITS_AT_ONCE = 2**17  # few enough to stay in the cache


class _Graph(NamedTuple):
    row_starts: Array
    columns: Array
    shifts: Array
    size: int  # Z
    span: int  # Z, rounded up to whole vectors


class _State(NamedTuple):
    beliefs: Array  # (column, 2 · span), flat: each bit's LLR from its channel and all its checks
    turns: Array  # (column,): which bit comes first in a column's beliefs
    messages: Array  # (row, vector, edge, lane), flat: from each check to each of its bits
    minima: Array  # (vector, 3, lane), flat: a layer's two least magnitudes, and its signs
    sources: Array  # (edge,): where the belief of an edge's first check lies
    layers: Array  # the rows in use, at its start


def ldpc_decode(
    code: LdpcCode,
    llrs: Array,
    iterations: int = 10,
    early_stop: bool = True,
    filler_bits: int = 0,
) -> Array:
    """From ln(P(0) / P(1)) of `ldpc_encode`'s output, (block, up to N), to bits, (block, K).

    A check tells each of its bits max(m − 0.5, 0), where m is the least magnitude among its other
    bits, with the product of their signs. That offset needs true LLRs: ±1 stands for very doubtful
    bits. Bits that were not received are 0, or left off the end. The last `filler_bits` of the
    message are known to be zeros. With `early_stop`, a block is done once all its checks hold.
    A bit about which nothing is known comes out as 1, because all zeros would pass any CRC.

    >>> from linksim.blocks.coding.nr.encoder import ldpc_encode
    >>> code, bits = LdpcCode(2, 2), np.eye(20, dtype=np.uint8)
    >>> bool((ldpc_decode(code, 10.0 - 20.0 * ldpc_encode(code, bits, 40)) == bits).all())
    True
    """
    if llrs.ndim != 2 or not 1 <= llrs.shape[1] <= code.coded_bits:
        raise InputError(
            f"soft bits of shape {llrs.shape}: should be (blocks, 1 to {code.coded_bits})"
        )
    iterations = whole("iterations", iterations)
    filler_bits = whole("filler_bits", filler_bits, 0, code.message_bits - code.punctured_bits)
    edges, span = code.edges, WIDTH * -(-code.lifting_size // WIDTH)
    graph = _Graph(edges.row_starts, edges.columns, edges.shifts, code.lifting_size, span)
    state = _State(
        beliefs=word_memory(code.columns * 2 * span),
        turns=np.empty(code.columns, np.intp),
        messages=word_memory(len(edges.columns) * span),
        minima=word_memory(3 * span),
        sources=np.empty(len(edges.columns), np.intp),
        layers=np.empty(code.rows, np.intp),
    )
    sent_end = code.message_bits - code.punctured_bits
    bits = np.empty((len(llrs), code.message_bits), np.uint8)
    batch = max(1, _BITS_AT_ONCE // llrs.shape[1])
    for first in range(0, len(llrs), batch):
        levels, offsets = quantised(soft_bits(llrs[first : first + batch]))
        if levels.shape[1] < sent_end:
            levels = np.pad(levels, ((0, 0), (0, sent_end - levels.shape[1])))
        levels[:, sent_end - filler_bits : sent_end] = CERTAIN
        group = bits[first : first + batch]
        _decode(graph, state, levels, offsets, iterations, bool(early_stop), group)
    return bits


@inline
def _magnitude(value: Words) -> Words:
    return greatest(value, filled(0) - value)


@inline
def _start(graph: _Graph, state: _State, levels: Array) -> int:
    """Loads a block, and lists and counts its layers.

    A row whose own parity bits were never received tells the other bits nothing, and is left out.
    """
    size, span, beliefs = graph.size, graph.span, state.beliefs
    first_parity, layers = len(state.turns) - len(state.layers), 0
    for column in range(len(state.turns)):
        home, first = 2 * span * column, (column - PUNCTURED_COLUMNS) * size
        count = max(0, min(size, len(levels) - first)) if first >= 0 else 0
        received = np.int16(0)
        for i in range(0, span, WIDTH):
            store(beliefs, home + i, filled(0))
        for i in range(count):
            level = levels[uintp(first + i)]
            beliefs[uintp(home + i)] = level
            received = np.int16(received | level)
        row = column - first_parity
        if row >= CORE_ROWS and not received:
            continue
        for i in range(span):
            beliefs[uintp(home + size + i)] = beliefs[uintp(home + i)]
        state.turns[column] = 0
        if row >= 0:
            state.layers[layers] = row
            layers += 1
            for i in range(graph.row_starts[row] * span, graph.row_starts[row + 1] * span, WIDTH):
                store(state.messages, i, filled(0))
    return layers


@inline
def _place(graph: _Graph, state: _State, column: int, bit: int) -> int:
    """Where the beliefs of a column's bits lie in a run, from `bit` on and round again."""
    ahead = bit - state.turns[uintp(column)]
    return 2 * graph.span * column + (ahead + graph.size if ahead < 0 else ahead)


@inline
def _update(graph: _Graph, state: _State, row: int, offset: int) -> None:
    """One layer. It reads all its beliefs before it writes any, because it writes them turned."""
    beliefs, messages, minima, sources = state.beliefs, state.messages, state.minima, state.sources
    first, last, span = graph.row_starts[row], graph.row_starts[row + 1], graph.span
    for edge in range(first, last):
        column, shift = graph.columns[uintp(edge)], graph.shifts[uintp(edge)]
        sources[uintp(edge)] = _place(graph, state, column, shift)
        state.turns[uintp(column)] = shift

    slot = first * span
    for check in range(0, span, WIDTH):
        lowest, second, signs = filled(LIMIT), filled(LIMIT), filled(0)
        for edge in range(first, last):
            to_check = load(beliefs, sources[uintp(edge)] + check) - load(messages, slot)
            store(messages, slot, to_check)
            slot += WIDTH
            size = _magnitude(to_check)
            second = least(second, greatest(lowest, size))
            lowest = least(lowest, size)
            signs = signs ^ to_check
        store(minima, 3 * check, lowest)
        store(minima, 3 * check + WIDTH, second)
        store(minima, 3 * check + 2 * WIDTH, signs)

    slot = first * span
    for check in range(0, span, WIDTH):
        second, signs = load(minima, 3 * check + WIDTH), load(minima, 3 * check + 2 * WIDTH)
        both = load(minima, 3 * check) + second - filled(offset)
        for edge in range(first, last):
            to_check = load(messages, slot)
            # This leaves the second least for the weakest bit, and the least for all others.
            size = greatest(both - least(_magnitude(to_check), second), filled(0))
            negative = (signs ^ to_check) >> filled(15)
            to_bit = (size ^ negative) - negative
            store(messages, slot, to_bit)
            slot += WIDTH
            target = 2 * span * graph.columns[uintp(edge)] + check
            store(beliefs, target, to_check + to_bit)
            store(beliefs, target + graph.size, to_check + to_bit)


@inline
def _checks_hold(graph: _Graph, state: _State, layers: int) -> bool:
    for layer in range(layers):
        row = state.layers[layer]
        for check in range(0, graph.span, WIDTH):
            signs = filled(0)
            for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
                source = _place(graph, state, graph.columns[uintp(edge)], graph.shifts[uintp(edge)])
                # A belief of 0 counts as a 1, as it does in the decisions.
                signs = signs ^ (load(state.beliefs, source + check) - filled(1))
            if any_negative(signs):
                return False
    return True


@exact_kernel
def _decode(
    graph: _Graph,
    state: _State,
    levels: Array,
    offsets: Array,
    iterations: int,
    early_stop: bool,
    bits: Array,
) -> None:
    wide_vectors()
    for block in range(len(levels)):
        layers = _start(graph, state, levels[block])
        for _ in range(iterations):
            for layer in range(layers):
                _update(graph, state, state.layers[layer], offsets[block])
            if early_stop and _checks_hold(graph, state, layers):
                break
        for column in range(bits.shape[1] // graph.size):
            source = _place(graph, state, column, 0)
            for i in range(graph.size):
                bits[block, uintp(column * graph.size + i)] = state.beliefs[uintp(source + i)] <= 0
