"""S-parameters from a Touchstone file, as a network analyser or a field solver saves them."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.access import reading
from linksim.files.text import read_text

MAX_BYTES = 2**26
MAX_PORTS = 64
_SUFFIX = re.compile(r"\.(?:[sz](\d+)p|ts)", re.IGNORECASE)
_NUMBERS = re.compile(r"[-+.\deE\s]*")


@dataclass(frozen=True)
class Scattering:
    frequencies_hz: Array
    """Rising."""
    s: Array
    """(frequency, port at which a wave leaves, port at which it enters)."""


def is_touchstone(path: str | Path) -> bool:
    return bool(_SUFFIX.fullmatch(Path(path).suffix))


def read_touchstone(path: str | Path) -> Scattering:
    text = read_text(path, MAX_BYTES)
    with reading(path):
        try:
            # Its `Network` would first try to unpickle the file.
            from skrf.io.touchstone import Touchstone
        except ImportError:
            raise InputError(
                'a Touchstone file needs the extra touchstone: pip install ".[touchstone]"'
            ) from None
        stream = io.StringIO(_checked_lines(text, Path(path).suffix))
        stream.name = Path(path).name
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(stream)
        if file.parameter not in ("s", "z"):
            raise InputError(f"it holds {str(file.parameter).upper()}-parameters: save it with S")
        frequencies, s = file.get_sparameter_arrays()
        if not len(frequencies):
            raise InputError("it holds no data")
        if file.frequency_nb not in (None, len(frequencies)):
            raise InputError(f"it declares {file.frequency_nb} frequencies, but has {len(s)}")
        # A 2-port's noise figures start where the frequency falls, and have five columns.
        is_noise = file.noise is None or file.noise.shape[1] == 5
        if not (is_noise and (np.diff(frequencies) > 0).all()):
            raise InputError("its frequencies must rise")
        if not (np.isfinite(s).all() and np.isfinite(frequencies).all()):
            raise InputError("it holds numbers that are not finite")
        return Scattering(frequencies, s)


def _checked_lines(text: str, suffix: str) -> str:
    """Without its comments. scikit-rf reads on across lines, so it would take a file with another
    number of ports, or without its option line, for other data."""
    lines = [line.partition("!")[0].strip() for line in text.split("\n")]
    if not any(line.startswith("#") for line in lines):
        raise InputError("it has no option line, such as '# GHz S MA R 50', to give its units")
    keyword = re.search(r"(?im)^\s*\[number of ports\]\s*(\d+)", text)
    named = _SUFFIX.fullmatch(suffix)
    ports = int((keyword and keyword[1]) or (named and named[1]) or 0)
    if not 1 <= ports <= MAX_PORTS:
        raise InputError(f"it declares {ports} ports, but must have 1 to {MAX_PORTS}")
    each, left, is_noise, last, frequency = 1 + 2 * ports**2, 0, False, 0, -1.0
    for number, line in enumerate(lines, start=1):
        if not line or line[0] in "#[":
            continue
        if not _NUMBERS.fullmatch(line.lower().replace("-inf", "0")):
            hint = ", with a decimal point and no comma" * ("," in line)
            raise InputError(f"line {number} should hold numbers{hint}: {line:.60}")
        words, last = line.split(), number
        count = len(words)
        if not left:
            is_noise = is_noise or (ports == 2 and count == 5 and float(words[0]) <= frequency)
            frequency = float(words[0])
        if keyword or (is_noise and count == 5):
            continue  # version 2 may break its lines anywhere, and counts its frequencies
        if is_noise or count % 2 == bool(left) or count > (left or each):
            raise InputError(
                f"line {number} has {count} numbers, which does not fit the {each} that {ports} "
                "ports have for each frequency: is the file's suffix right?"
            )
        left = (left or each) - count
    if left:
        raise InputError(f"it is cut short after line {last}, or has fewer than {ports} ports")
    return "\n".join(lines)
