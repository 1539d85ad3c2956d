"""Fuses `step` blocks into one compiled function, written from the graph's wiring."""

import hashlib
import re
import sys
import types
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from linksim.arrays import Array
from linksim.engine.bytecode import inlines_whole, reachable
from linksim.engine.calls import address_of
from linksim.engine.fingerprint import fingerprint
from linksim.engine.graph import Wire
from linksim.engine.instance import Instance
from linksim.engine.interrupts import interruptible
from linksim.engine.jit import FAST_MATH, kernel
from linksim.engine.kernel_cache import cache_folder, in_turn, write_whole
from linksim.engine.numba_pass import revision, translated
from linksim.engine.tiles import Chunk, Items, Tape

# A kernel notes for each drop the items that it has made, the member and the item of the tile at
# work, and why it stopped if a number was not finite.
_PROGRESS = 4
_MADE_NAN, _GIVEN_NAN = 1, 2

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
            wire: np.zeros((self._drops, items * _width(wire)), np.complex128)
            for wire, items in (held.items() if closed else ())
        }
        self.idle: Collection[Wire] = ()
        """Outputs that no one wants of the next chunk, and that come out empty."""
        self._noisy = [member for member in members if "noise" in member.arguments]
        self._progress = np.zeros((self._drops, _PROGRESS), np.int64)
        self._kernel = self._compile()

    def run(self, tape: Tape, inputs: list[Chunk], items: int) -> list[Chunk]:
        outputs: list[Chunk] = [
            np.zeros((self._drops, 0, _width(wire)), np.complex128)
            if wire in self.idle
            else tape.pending(items, _width(wire), dtype=np.complex128)
            for wire in self.outputs
        ]
        given = [*map(tape.doubled, inputs), *(each.noise(tape, items) for each in self._noisy)]
        tape.note(
            self._kernel,
            Items(np.empty((1, items, 0), np.complex128)),
            self._progress,
            *(_records(member) for member in self.members),
            *self._rings.values(),
            *(Items(chunk) if chunk.shape[1] else chunk for chunk in (*given, *outputs)),
            blame=self._blame,
        )
        return outputs

    def _blame(self, error: Exception, drop: int) -> Exception:
        first, member, item, fault = self._progress[drop].tolist()
        if fault:
            return self.members[member].not_finite(drop, first + item, fault == _GIVEN_NAN)
        return self.members[member].failure(error, (drop, first + item))

    def _compile(self) -> Any:
        if any(member.records is None for member in self.members):
            raise NotCompilable
        source = self._source()
        steps = [(_fingerprint(m), m.watched, _layout(m)) for m in self.members]
        described = repr((source, steps, numba.__version__, sorted(FAST_MATH)))
        key = hashlib.sha256(described.encode()).hexdigest()[:32]
        if key not in _kernels:
            samples = np.dtype(np.complex128)
            kinds = (
                (samples, 2),
                (self._progress.dtype, 1),
                *((_records(member).dtype, 1) for member in self.members),
                *[(samples, 1)] * len(self._rings),
                *[(samples, 2)] * (len(self.inputs) + len(self._noisy) + len(self.outputs)),
            )
            _kernels[key] = _load(key, source, self.members, kinds)
        found = _kernels[key]
        if isinstance(found, Exception):
            raise NotCompilable from found
        return found

    def _source(self) -> str:
        """The kernel: for each sample of a tile, read the inputs and delays, then step each block.

        Wires are small vectors on the stack, which the compiler keeps in registers.
        """
        parameters = ["ticks", "progress", *(f"state_{k}" for k in range(len(self.members)))]
        parameters += [f"ring_{k}" for k in range(len(self._rings))]
        before = [
            f"self_{k} = state_{k}{'' if member.scalar else '[0]'}"
            for k, member in enumerate(self.members)
        ]
        body: list[str] = []
        after: list[str] = []

        def vector(wire: Wire) -> str:
            name = f"wire_{len(before)}"
            before.append(f"{name} = carray(on_stack({_width(wire)}), {_width(wire)})")
            return name

        def flat(array: str) -> str:
            parameters.append(f"{array}_tile")
            before.append(f"{array} = {array}_tile.ravel()")
            return array

        def load(wire: Wire, entry: str) -> str:
            name = vector(wire)
            body.append(f"for a in range({_width(wire)}): {name}[a] = {entry}")
            return name

        def store(wire: Wire, name: str, array: str, index: str) -> None:
            entry = _entry(_width(wire), array, index)
            after.extend(
                [f"if len({array}):", f"    for a in range({_width(wire)}): {entry} = {name}[a]"]
            )

        seen = {
            wire: load(wire, _entry(_width(wire), flat(f"input_{k}"), "t"))
            for k, wire in enumerate(self.inputs)
        }
        noise = {
            member: load(
                member.node.outputs[0], _entry(member.noise_shape[0], flat(f"noise_{k}"), "t")
            )
            for k, member in enumerate(self._noisy)
        }
        made = {wire: vector(wire) for member in self.members for wire in member.node.outputs}
        for k, wire in enumerate(self._rings):
            seen[wire] = load(wire, _entry(_width(wire), f"ring_{k}", f"slot_{k}"))
            store(wire, made[wire], f"ring_{k}", f"slot_{k}")
            before.append(f"delay_{k} = len(ring_{k}) // {_width(wire)}")
            before.append(f"slot_{k} = progress[0] % delay_{k}")
            after.append(f"slot_{k} = slot_{k} + 1 if slot_{k} + 1 < delay_{k} else 0")
        seen = made | seen
        watched = any(member.watched for member in self.members)
        body += ["progress[2] = t"] if watched else []
        for k, member in enumerate(self.members):
            body += [f"progress[1] = {k}"] if watched else []
            given = [seen[wire] for wire in member.node.inputs]
            if member in noise:
                given.insert(min(member.arguments.index("noise"), len(given)), noise[member])
            body += _call(k, member, given, [made[wire] for wire in member.node.outputs])
        for k, wire in enumerate(self.outputs):
            store(wire, (seen if wire in self._rings else made)[wire], flat(f"output_{k}"), "t")
        lines = [
            "def fused(call):",
            *_indent(1, [f"{', '.join(parameters)} = call[0]", *before]),
            "    for t in range(len(ticks)):",
            *_indent(2, body + after),
            "    progress[0] += len(ticks)",
        ]
        return "\n".join(lines) + "\n"


def _entry(width: int, array: str, index: str) -> str:
    """Antenna a's, or the only one. Flat arrays and an unsigned index leave the compiler one
    running offset, and no checks."""
    return f"{array}[unsigned({width} * {index}{' + a' * (width > 1)})]"


def _records(member: Instance) -> Array:
    """(drop, lane)."""
    assert member.records is not None
    return member.records.reshape(len(member.drops), -1)


def _call(k: int, member: Instance, given: list[str], results: list[str]) -> list[str]:
    lines = [f"# {type(member.node.block).__name__}"]
    if member.scalar:
        call = ", ".join([f"self_{k}[a]", *(f"{name}[a]" for name in given)])
        width = _width(member.node.outputs[0])
        lines.append(f"for a in range({width}): {results[0]}[a] = step_{k}({call})")
    else:
        # An output that a user's step leaves unfilled must not pass for a result.
        for name in () if member.built_in else results:
            lines.append(f"for a in range(len({name})): {name}[a] = nan")
        lines.append(f"step_{k}({', '.join([f'self_{k}', *given, *results])})")
    for name, wire in zip(results, member.node.outputs, strict=True) if member.watched else ():
        finite = " & ".join(_finite(f"{name}[{a}]") for a in range(_width(wire)))
        lines += [f"if not ({finite}):", f"    progress[3] = {_MADE_NAN}"]
        for vector in given:
            lines += [
                f"    for value in {vector}:",
                f"        if not ({_finite('value')}): progress[3] = {_GIVEN_NAN}",
            ]
        lines.append("    raise FloatingPointError")
    return lines


def _finite(value: str) -> str:
    # Numba's isfinite looks at x − x, which the compiler takes for 0 if it may reorder sums.
    return f"(abs({value}.real) < inf) & (abs({value}.imag) < inf)"


def _indent(depth: int, lines: list[str]) -> list[str]:
    return ["    " * depth + line for line in lines]


def _width(wire: Wire) -> int:
    return wire.signal.shape[0]


def _fingerprint(member: Instance) -> str:
    kind: Any = type(member.node.block)
    if member.built_in:
        return fingerprint(kind.step)
    return fingerprint(*reachable(kind, "step")) + revision()


def _layout(member: Instance) -> Any:
    return None if member.records is None else member.records.dtype.descr


def _compiled_step(member: Instance) -> Any:
    """Numba sets fast-math flags before it links, so a step keeps its own once it is inlined."""
    options = {"error_model": "numpy", "forceinline": True, "boundscheck": member.watched}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    kind: Any = type(member.node.block)
    if not member.built_in:
        return translated(kind, options)
    # Numba warns if one function meets both a record and a longer one that starts alike.
    if (key := (kind.step, member.watched, repr(_layout(member)))) not in _our_steps:
        _our_steps[key] = numba.njit(fastmath=FAST_MATH, **options)(kind.step)
    return _our_steps[key]


def _load(key: str, source: str, members: list[Instance], kinds: tuple[Any, ...]) -> Any:
    """Compiles a kernel, or fetches it from the disk. Numba caches only what lies in a file."""
    path = cache_folder() / f"fused_{key}.py"
    module = types.ModuleType(f"linksim_{path.stem}")
    module.__dict__.update(
        {f"step_{k}": _compiled_step(member) for k, member in enumerate(members)},
        carray=numba.carray,
        on_stack=_on_stack,
        unsigned=np.uint64,
        inf=np.inf,
        nan=np.nan,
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
        return kernel(module.fused)  # sure to compile, and so left until it is needed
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


@intrinsic(prefer_literal=True)
def _on_stack(_context: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        entry = context.get_data_type(numba.complex128)
        return cgutils.alloca_once(builder, entry, size=size.literal_value)

    return numba.types.CPointer(numba.complex128)(size), generate
