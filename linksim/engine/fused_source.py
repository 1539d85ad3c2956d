"""Writes the kernel of some `step` blocks from their wiring.

For each tick of a tile it reads the inputs and the delays, steps each block, and stores the
outputs, for as many drops at once as there are lanes. Wires are small vectors on the stack, which
the compiler keeps in registers.
"""

from collections.abc import Collection, Sequence

from linksim.engine.graph import Wire
from linksim.engine.instance import Instance
from linksim.engine.lanes import LANES

# For the first drop in its lanes, a kernel notes the ticks that it has made; the member, the tick
# of the tile and the lane at work; and why it stopped, if a number was not finite.
PROGRESS = 5
MADE_NAN, GIVEN_NAN = 1, 2


def width(wire: Wire) -> int:
    return wire.signal.shape[0]


class Source:
    """The kernel takes a tile without numbers; the progress; the ticks at which its chunk starts
    and ends, and from which each output is wanted; and memory for the state in lanes. Then come
    each member's records, each delay's ring, the inputs, each noisy member's noise, and the
    outputs."""

    def __init__(
        self,
        members: Sequence[Instance],
        rings: Collection[Wire],
        inputs: Sequence[Wire],
        outputs: Sequence[Wire],
    ) -> None:
        self.state_bytes = 0
        self._parameters = ["ticks", "progress", "chunk", "memory"]
        self._before = ["made = progress[0, 0]"]
        self._opening: list[str] = []
        self._body: list[str] = []
        self._closing: list[str] = []
        selves = [self._self(k, member) for k, member in enumerate(members)]
        made = {w: self._vector(width(w)) for member in members for w in member.node.outputs}
        delayed = {wire: self._ring(k) for k, wire in enumerate(rings)}
        seen = made | {w: self._load(width(w), *place) for w, place in delayed.items()}
        seen |= {wire: self._load(width(wire), self._parameter(), "t") for wire in inputs}
        for k, member in enumerate(members):
            given = [seen[wire] for wire in member.node.inputs]
            if "noise" in member.arguments:
                noise = self._load(member.noise_shape[0], self._parameter(), "t")
                given = member.with_noise(given, noise)
            self._step(k, member, selves[k], given, [made[wire] for wire in member.node.outputs])
        for wire, (ring, slot) in delayed.items():
            self._body.append(f"transfer({made[wire]}, {ring}, {slot}, True)")
            self._body.append(f"{slot} = {slot} + 1 if {slot} + 1 < {ring}.shape[1] else 0")
        for k, wire in enumerate(outputs, start=2):
            array, vector = self._parameter(), (seen if wire in rings else made)[wire]
            self._body.append(f"if made + t >= chunk[{k}]: transfer({vector}, {array}, t, True)")

    def __str__(self) -> str:
        lines = [
            f"{', '.join(self._parameters)} = call[0]",
            *self._before,
            "if made == chunk[0]:",
            *_indent(self._opening or ["pass"]),
            "fault = 0, 0, 0, 0",
            "for t in range(ticks.shape[1]):",
            *_indent(self._body),
            "if fault[3]:",
            "    progress[0, 1], progress[0, 2], progress[0, 3], progress[0, 4] = fault",
            "    raise FloatingPointError",
            "progress[0, 0] = made = made + ticks.shape[1]",
            "if made == chunk[1]:",
            *_indent(self._closing or ["pass"]),
        ]
        return "\n".join(["def fused(call):", *_indent(lines), ""])

    def _parameter(self) -> str:
        self._parameters.append(name := f"array_{len(self._parameters)}")
        return name

    def _vector(self, size: int, kind: str = "lanes") -> str:
        name = f"wire_{len(self._before)}"
        self._before.append(f"{name} = on_stack({kind}, {size})")
        return name

    def _load(self, size: int, array: str, item: str) -> str:
        name = self._vector(size)
        self._body.append(f"transfer({name}, {array}, {item}, False)")
        return name

    def _ring(self, k: int) -> tuple[str, str]:
        ring = self._parameter()
        self._before.append(f"slot_{k} = made % {ring}.shape[1]")
        return ring, f"slot_{k}"

    def _self(self, k: int, member: Instance) -> str:
        """What stands for `self` at antenna a. State in lanes stays there for a whole chunk."""
        records = self._parameter()
        if (kind := member.lane_record) is None:
            return f"{records}[lane, {'a' if member.scalar else 0}]"
        first = self.state_bytes
        for antenna in range(width(member.node.outputs[0]) if member.scalar else 1):
            this = f"record_at(kind_{k}, memory, {self.state_bytes})"
            self._opening.append(f"exchange({this}, {records}, {antenna}, False)")
            self._closing.append(f"exchange({this}, {records}, {antenna}, True)")
            self.state_bytes += kind.size
        return f"record_at(kind_{k}, memory, {first}{f' + {kind.size} * a' * member.scalar})"

    def _step(
        self, k: int, member: Instance, this: str, given: list[str], results: list[str]
    ) -> None:
        self._body.append(f"# {type(member.node.block).__name__}")
        if member.lane_record is not None:
            self._body += _called(k, member, this, given, results)
        else:
            self._lane_by_lane(k, member, this, given, results)
        for name in results if member.watched else ():
            innocent = " | ".join([f"(first_not_finite({x}) == lane)" for x in given] or ["False"])
            self._body += [
                f"lane = first_not_finite({name})",
                f"if lane < {LANES}:",
                f"    fault = {k}, t, lane, {GIVEN_NAN} if {innocent} else {MADE_NAN}",
                "    break",
            ]

    def _lane_by_lane(
        self, k: int, member: Instance, this: str, given: list[str], results: list[str]
    ) -> None:
        """Lanes past the last drop get that one's results."""
        sizes = [width(wire) for wire in member.node.inputs]
        if "noise" in member.arguments:
            sizes = member.with_noise(sizes, member.noise_shape[0])
        ones = [self._vector(size, "number") for size in sizes]
        outs = [self._vector(width(wire), "number") for wire in member.node.outputs]
        at_work = f"progress[0, 1], progress[0, 2], progress[0, 3] = {k}, t, lane"
        step = [at_work] if member.watched else []
        step += [f"one_lane({one}, {x}, lane, False)" for one, x in zip(ones, given, strict=True)]
        self._body += [f"for lane in range({LANES}):", "    if lane < len(ticks):"]
        self._body += _indent(_indent(step + _called(k, member, this, ones, outs)))
        for out, y in zip(outs, results, strict=True):
            self._body.append(f"    one_lane({out}, {y}, lane, True)")


def _called(k: int, member: Instance, this: str, given: list[str], results: list[str]) -> list[str]:
    if member.scalar:  # with `common_noise`, one number serves all antennas
        call = ", ".join([this, *(f"{name}[a % len({name})]" for name in given)])
        return [f"for a in range(len({results[0]})): {results[0]}[a] = step_{k}({call})"]
    # An output that a user's step leaves unfilled must not pass for a result.
    blanks = [f"for a in range(len({y})): {y}[a] = nan" for y in results if not member.built_in]
    vectors = (f"vector({name})" for name in (*given, *results))
    return [*blanks, f"step_{k}({', '.join([this, *vectors])})"]


def _indent(lines: list[str]) -> list[str]:
    return ["    " + line for line in lines]
