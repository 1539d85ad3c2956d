"""Fuses `step` blocks into one compiled function, and runs it."""

import hashlib
import re
import sys
import types
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numba
import numpy as np

from linksim.arrays import Array
from linksim.engine import lane_memory
from linksim.engine.bytecode import inlines_whole, reachable
from linksim.engine.calls import address_of
from linksim.engine.fingerprint import fingerprint
from linksim.engine.fused_source import GIVEN_NAN, PROGRESS, Source, width
from linksim.engine.graph import Wire
from linksim.engine.instance import Instance
from linksim.engine.interrupts import interruptible
from linksim.engine.jit import FAST_MATH, kernel, lean_kernel
from linksim.engine.kernel_arrays import on_stack
from linksim.engine.kernel_cache import cache_folder, in_turn, write_whole
from linksim.engine.lanes import COMPLEX, where
from linksim.engine.numba_pass import revision, translated
from linksim.engine.quads import aligned
from linksim.engine.tiles import Chunk, Items, Tape

_kernels: dict[str, Any] = {}
_our_steps: dict[tuple[Any, bool, str], Any] = {}
_reasons: dict[tuple[str, Any], str | None] = {}


class NotCompilable(Exception):
    """Numba could not take one of the blocks; `why_not_compiled` tells which."""


class Fused:
    """Blocks that run as one kernel, in the given order.

    With `closed`, they are a whole loop and the kernel holds their delays. Otherwise the caller
    does, and a delayed wire comes in from outside even if it is made here.
    """

    def __init__(self, members: list[Instance], wanted: Collection[Wire], closed: bool) -> None:
        self.members = members
        made = [wire for member in members for wire in member.node.outputs]
        held = {w: m.node.block.hold_items for m in members for w in m.node.outputs}
        held = {wire: items for wire, items in held.items() if items}
        read = dict.fromkeys(wire for member in members for wire in member.node.inputs)
        self.inputs = [w for w in read if w not in made or (w in held and not closed)]
        self.outputs = [wire for wire in made if wire in wanted]
        self._drops = len(members[0].drops)
        self._rings = {
            wire: np.zeros((self._drops, items, width(wire)), np.complex128)
            for wire, items in (held.items() if closed else ())
        }
        self.unwanted: Mapping[Wire, int] = {}
        """For some outputs, how many first items of the next chunk may be left unwritten."""
        self._noisy = [member for member in members if "noise" in member.arguments]
        self._progress, self._items = np.zeros((self._drops, PROGRESS), np.int64), 0
        if any(member.records is None for member in members):
            raise NotCompilable
        source = Source(members, self._rings, self.inputs, self.outputs)
        self._state = aligned(source.state_bytes // 8, np.float64)[None]
        self._kernel = self._compile(str(source))

    def run(self, tape: Tape, inputs: list[Chunk], items: int) -> list[Chunk]:
        outputs: list[Chunk] = [
            tape.pending(items, width(wire), dtype=np.complex128) for wire in self.outputs
        ]
        firsts = (self._items + self.unwanted.get(wire, 0) for wire in self.outputs)
        given = [*map(tape.doubled, inputs), *(each.noise(tape, items) for each in self._noisy)]
        tape.note(
            self._kernel,
            Items(np.empty((self._drops, items, 0), np.complex128)),
            self._progress,
            (self._items, self._items + items, *firsts),
            self._state,
            *(_records(member) for member in self.members),
            *self._rings.values(),
            *map(Items, (*given, *outputs)),
            in_lanes=True,
            blame=self._blame,
        )
        self._items += items
        return outputs

    def _blame(self, error: Exception, drop: int) -> Exception:
        first, member, item, lane, fault = self._progress[drop].tolist()
        if fault:
            return self.members[member].not_finite(drop + lane, first + item, fault == GIVEN_NAN)
        return self.members[member].failure(error, (drop + lane, first + item))

    def _compile(self, source: str) -> Any:
        steps = [(_fingerprint(m), m.watched, _layout(m), str(m.lane_record)) for m in self.members]
        described = repr((source, steps, numba.__version__, sorted(FAST_MATH)))
        key = hashlib.sha256(described.encode()).hexdigest()[:32]
        if key not in _kernels:
            samples = (np.dtype(np.complex128), 3, "A")
            streams = (*self._rings, *self.inputs, *self._noisy, *self.outputs)
            kinds = (
                samples,
                (self._progress.dtype, 2, "A"),
                2 + len(self.outputs),
                (self._state.dtype, 2, "A"),
                *((_records(member).dtype, 2, "A") for member in self.members),
                *[samples] * len(streams),
            )
            _kernels[key] = _load(key, source, self.members, kinds)
        found = _kernels[key]
        if isinstance(found, Exception):
            raise NotCompilable from found
        return found


def _records(member: Instance) -> Array:
    """(drop, antenna or 1)."""
    assert member.records is not None
    return member.records.reshape(len(member.drops), -1)


def _fingerprint(member: Instance) -> str:
    kind: Any = type(member.node.block)
    if member.built_in:
        return fingerprint(kind.step)
    return fingerprint(*reachable(kind, "step")) + revision()


def _layout(member: Instance) -> Any:
    return None if member.records is None else member.records.dtype.descr


def _compiled_step(member: Instance) -> Any:
    """Numba sets fast-math flags before it links, so a step keeps its own once it is inlined."""
    checks = member.watched and member.lane_record is None
    options = {"error_model": "numpy", "forceinline": True, "boundscheck": checks}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    kind: Any = type(member.node.block)
    if not member.built_in:
        return translated(kind, options)
    # Numba warns if one function meets both a record and a longer one that starts alike.
    if (key := (kind.step, checks, repr(_layout(member)))) not in _our_steps:
        # A step that is inlined once for each lane must round alike in all of them.
        fastmath = member.lane_record is not None and FAST_MATH
        _our_steps[key] = numba.njit(fastmath=fastmath, _nrt=False, **options)(kind.step)
    return _our_steps[key]


def _load(key: str, source: str, members: list[Instance], kinds: tuple[Any, ...]) -> Any:
    """Compiles a kernel, or fetches it from the disk. Numba caches only what lies in a file."""
    path = cache_folder() / f"fused_{key}.py"
    module = types.ModuleType(f"linksim_{path.stem}")
    module.__dict__.update(
        {f"step_{k}": _compiled_step(member) for k, member in enumerate(members)},
        **{f"kind_{k}": member.lane_record for k, member in enumerate(members)},
        **{name: getattr(lane_memory, name) for name in lane_memory.FOR_KERNELS},
        on_stack=on_stack,
        lanes=COMPLEX,
        number=numba.complex128,
        nan=np.nan,
        where=where,  # by which the kernel's cache follows that module too
    )
    sys.modules[module.__name__] = module
    # Calls that stay calls are linked by names that hold within one process only: a kernel with a
    # recursive helper crashes when it is read back from the disk.
    lasting = all(member.built_in or inlines_whole(type(member.node.block)) for member in members)
    with in_turn(path.stem):
        if not path.exists() or path.read_bytes() != source.encode():
            write_whole(path, source.encode())
    exec(compile(source, str(path), "exec"), module.__dict__)
    if all(member.built_in for member in members):
        return lean_kernel(module.fused)  # sure to compile, and so left until it is needed
    try:
        if lasting:
            address_of(compiled := kernel(module.fused), kinds)
        else:
            compiled = numba.njit(error_model="numpy", fastmath=FAST_MATH)(module.fused)
            with interruptible():
                address_of(compiled, kinds)
    except OSError:
        raise
    except Exception as error:  # Numba refuses code with many types of exception
        return error
    return compiled


def why_not_compiled(member: Instance) -> str | None:
    """Why a block cannot be fused, in a few words; None if it can."""
    if not member.has_step:
        return "it has process and no step"
    if member.records is None:
        return member.why_no_records
    if member.lane_record is not None:
        return None
    key = (_fingerprint(member), repr(_layout(member)))
    if key not in _reasons:
        port = numba.complex128 if member.scalar else numba.complex128[::1]
        signature = (numba.from_dtype(member.records.dtype), *[port] * len(member.arguments))
        step = _compiled_step(member)
        try:
            with interruptible():
                step.compile(signature)
            returned = step.nopython_signatures[0].return_type
            number = isinstance(returned, numba.types.Number) or not member.scalar
            _reasons[key] = None if number else f"its step returns {returned}"
        except Exception as error:
            _reasons[key] = f"Numba cannot compile its step ({_complaint(error)})"
    return _reasons[key]


def _complaint(error: Exception) -> str:
    """The gist of Numba's many lines, and the line of the user's file that it points to."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    gist = next((line for line in lines if line and not line.startswith("Failed in")), repr(error))
    for pattern, wording in (
        (r"(it assigns .*)", r"\1"),
        (r"Untyped global name '(\w+)'", r"it does not know \1"),
        (
            r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'",
            r"it does not know \2.\1",
        ),
    ):
        if found := re.search(pattern, text):
            gist = found.expand(wording)
            break
    places = re.findall(r'File "(.+)", line (\d+)', text)
    line = next((number for file, number in places if "numba" not in Path(file).parts), None)
    return gist[:120] + (f", line {line}" if line else "")
