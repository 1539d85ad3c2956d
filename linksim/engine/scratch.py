"""Where the tiles of chunks lie that never exist as a whole."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate

from linksim.engine.lanes import LANES

_CACHE_LINE = 64


def places(
    sizes: Mapping[int, int], users: Sequence[Collection[int]], in_lanes: Sequence[bool]
) -> tuple[dict[int, tuple[int, int]], int]:
    """Each chunk's offset with the bytes from one lane's tile to the next, and the bytes in all.

    `sizes` are those of one tile by the chunk's number, and `users` each call's chunks. A chunk has
    a tile for each lane only if it lasts until a call in lanes. A place is used again once its last
    reader has passed.
    """
    first = {chunk: k for k in reversed(range(len(users))) for chunk in users[k]}
    last = {chunk: k for k, chunks in enumerate(users) for chunk in chunks}
    passed = [0, *accumulate(in_lanes)]
    found: dict[int, tuple[int, int]] = {}
    free: dict[tuple[int, int], list[int]] = defaultdict(list)
    end = 0
    for k, chunks in enumerate(users):
        for chunk in (chunk for chunk in chunks if chunk in sizes and first[chunk] == k):
            size = -(-sizes[chunk] // _CACHE_LINE) * _CACHE_LINE
            step = size * (passed[k] < passed[last[chunk] + 1])
            alike = free[sizes[chunk], step]
            found[chunk] = alike.pop() if alike else end, step
            end = max(end, found[chunk][0] + size + step * (LANES - 1))
        for chunk in (chunk for chunk in chunks if chunk in sizes and last[chunk] == k):
            free[sizes[chunk], found[chunk][1]].append(found[chunk][0])
    return found, end
