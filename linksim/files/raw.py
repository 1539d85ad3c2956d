"""Raw samples with no header, as GNU Radio, UHD, rtl_sdr and hackrf_transfer write them."""

import re
from pathlib import Path

from linksim.arrays import Array
from linksim.errors import InputError
from linksim.files.access import MAX_NUMBERS
from linksim.files.datatypes import Datatype

# The suffixes of inspectrum and rtl_433, with UHD's names, which a user may also give as DATATYPE.
CUSTOMARY = {
    name: datatype
    for datatype, names in {
        "cf32_le": "cf32 fc32 cfile",
        "cf64_le": "cf64 fc64",
        "ci32_le": "cs32 sc32 ci32",
        "ci16_le": "cs16 sc16 ci16 c16",
        "ci8": "cs8 sc8 ci8 c8",
        "cu8": "cu8 uc8",
        "rf32_le": "f32 rf32",
        "rf64_le": "f64 rf64",
        "ri16_le": "s16 ri16",
        "ri8": "s8 ri8",
        "ru8": "u8 ru8",
    }.items()
    for name in names.split()
}
_DATATYPE = re.compile(r"[cr][fiu](8|16|32|64)(_[lb]e)?")
_NOT_RAW = {
    rb"(RIFF|RIFX|RF64)....WAVE": "a WAV file: end its name with .wav",
    rb"\x93NUMPY": "NumPy's: end its name with .npy",
    rb"MATLAB \d": "MATLAB's: end its name with .mat",
    rb"\x1f\x8b\x08[\0\x08]|PK\x03\x04|\xfd7zXZ\0": "compressed: unpack it",
    rb"\x09\x07\x02.{0,200}rx_rate": "from GNU Radio's File Meta Sink, with headers among the "
    "samples: record with a File Sink, or with a detached header",
    rb"(?=.*\d[\r\n])[ -~\t\r\n]{64,}\Z": "text: end its name with .csv, and give no datatype",
}


def is_datatype(option: str) -> bool:
    return option.lower() in CUSTOMARY or bool(_DATATYPE.fullmatch(option.lower()))


def read_raw(path: Path, label: str) -> Array:
    """Axes (sample, channel). `label` is one of SigMF's datatypes, or a customary name for one."""
    datatype = Datatype.named(CUSTOMARY.get(label.lower(), label), f"DATATYPE in {path}:DATATYPE")
    size = path.stat().st_size
    samples, rest = divmod(size, datatype.sample_bytes)
    if samples > MAX_NUMBERS:
        raise InputError(
            f"it holds {samples:,} samples of {datatype.name}, but the limit is {MAX_NUMBERS:,}: "
            f"copy a part, as `head -c {MAX_NUMBERS // 16 * datatype.sample_bytes}` does"
        )
    if not size:
        raise InputError("it holds no samples")
    raw = path.read_bytes()
    for pattern, what in _NOT_RAW.items():
        if re.match(pattern, raw[:1024], re.DOTALL):
            raise InputError(f"it is not raw samples, but {what}")
    if rest:
        raise InputError(
            f"{size:,} bytes are not whole samples of {datatype.name}, {datatype.sample_bytes} "
            f"each: it is cut short, or needs another {datatype.source}"
        )
    return datatype.decode(raw, str(path))[:, None]
