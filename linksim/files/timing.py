"""What a file says of time: which series is a counter or a time axis, and the sample rate."""

import re
from collections.abc import Iterable

import numpy as np

from linksim.arrays import Array
from linksim.errors import warn
from linksim.files.table import words

SECONDS = {
    word: seconds
    for symbol, prefix, seconds in [
        ("", "", 1.0),
        ("m", "milli", 1e-3),
        ("u", "micro", 1e-6),
        ("n", "nano", 1e-9),
        ("p", "pico", 1e-12),
    ]
    for word in (f"{symbol}s", f"{symbol}sec", f"{prefix}second", f"{prefix}seconds")
}
_HERTZ = {
    prefix + unit: factor
    for prefix, factor in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("hz", "ss", "sas", "sps")
}
_AXES = {"t", "time", "timestamp", "n", "k", "index", "idx", "sample", "unnamed", "sequence"}
# A name, a number and a unit before or after it, once all else between them is spaces.
_SETTING = re.compile(
    r"(?:x ?)?(?:(?P<rate>(?:sampl(?:e|ing)|samp) ?(?:rate|frequency)|fs)"
    r"|sampl(?:e|ing) ?(?:interval|period)|increment|(?<=x)delta|dt)"
    r" (?P<before>[a-z/]+ )?(?P<number>\+?\d+(?:\.\d*|,(?!\d{3}\b)\d+)?(?:e[+-]?\d+)?)"
    r" ?(?P<after>[a-z/]*)"
)


def names_an_axis(name: str) -> bool:
    return bool((_AXES | SECONDS.keys()).intersection(words(name)))


def moves_one_way(values: Array) -> bool:
    """As a counter does, even one that starts again now and then; or does not move at all."""
    rises, falls = np.sum(values[1:] > values[:-1]), np.sum(values[1:] < values[:-1])
    return bool(min(rises, falls) <= max(rises, falls) / 10)


def is_even(values: Array) -> bool:
    """Whether values lie on a sloping line, but for rounding."""
    steps = abs(np.diff(values))
    if np.count_nonzero(steps) < 2:
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(abs(values - line).max() <= np.median(steps[steps > 0]))


def warn_of_jumps(axis: Array, file: str) -> None:
    steps = np.diff(axis)
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return
    odd = np.flatnonzero(abs(steps - usual) > usual / 2)
    # Rounding makes many steps odd, and lost samples few.
    if 0 < len(odd) <= len(steps) / 20:
        warn(
            f"{file} has a time or a counter that jumps at sample {odd[0] + 1:,} (counted from 0; "
            f"{len(odd):,} such in all): samples may be lost there, and the rest are joined"
        )


def axis_rate_hz(name: str, axis: Array) -> float | None:
    """Of an axis whose name gives its unit, and whose rounding leaves five digits of the rate."""
    steps, units = np.diff(axis), {SECONDS[word] for word in words(name) if word in SECONDS}
    if (
        len(units) != 1
        or not len(steps)
        or np.ptp(steps) >= steps.mean() * min(0.5, len(axis) / 1e5)
    ):
        return None
    return _rate_hz(steps.mean() * units.pop(), 6)


def stated_rate_hz(settings: Iterable[str]) -> float | None:
    """From lines such as `Sample Interval,5e-8` or `fs = 20 MHz`, if they agree."""
    rates = set()
    for line in settings:
        spaced = re.sub(r'(?:[\s"#%:;=|_()\[\]]|(?<!\d),|,(?!\d))+', " ", line.lower()).strip()
        found = _SETTING.fullmatch(spaced)
        if not found or not 1e-15 < (number := float(found["number"].replace(",", "."))) < 1e15:
            continue
        unit = (found["before"] or found["after"]).strip().replace("/", "")
        if factor := (_HERTZ if found["rate"] else SECONDS).get(unit, None if unit else 1.0):
            rates.add(number * factor if found["rate"] else _rate_hz(number * factor, 9))
    return max(rates) if rates and max(rates) < min(rates) * 1.001 else None


def _rate_hz(interval_s: float, digits: int) -> float:
    """An interval is rounded, so a rate that is very near a round one is taken to be that."""
    rate_hz = 1 / interval_s
    round_hz = float(f"{rate_hz:.4g}")
    return round_hz if abs(round_hz / rate_hz - 1) < 2e-5 else float(f"{rate_hz:.{digits}g}")
