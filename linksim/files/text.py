"""Text as editors, spreadsheets and shells save it."""

import codecs
import re
from pathlib import Path

from linksim.errors import InputError
from linksim.files.access import reading

MAX_TEXT_BYTES = 2**28

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file in UTF-8, UTF-16, UTF-32 or Windows-1252, with its lines ended by `\\n`."""
    with reading(path), Path(path).open("rb") as file:
        # A pipe has no size, so the read is bounded as well.
        if (
            Path(path).stat().st_size > max_bytes
            or len(raw := file.read(max_bytes + 1)) > max_bytes
        ):
            raise InputError(f"it is larger than the limit of {max_bytes:,} bytes")
        return decode(raw)


def looks_binary(path: Path) -> bool:
    """Whether a file starts with much that no table of numbers would hold, in any encoding."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        text = head.decode(_encoding(head), "replace")
    except InputError:
        text = head.decode("latin-1")
    return len(re.findall(r"[^ -~\t\r\n]", text)) > len(text) / 4 > 4


def decode(raw: bytes) -> str:
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"line {line} is not text in {encoding}: save the file as UTF-8") from None
    # Files that were joined end to end have marks in the middle; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise InputError("it holds binary data, not text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if abs(even - odd) > len(raw[:4096]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in raw:
        raise InputError("it holds binary data, not text")
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
