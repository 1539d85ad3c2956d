"""What a name such as `rx.bin:ci16_le` stands for: a file, an option, and the files behind it."""

import re
from contextlib import suppress
from pathlib import Path

from linksim.files.sigmf_files import META, is_sigmf, sigmf_parts


def split_name(name: str | Path) -> tuple[Path, str]:
    """The file, and what follows it after a colon: a variable, a datatype or a choice of columns.

    A file's own name may hold colons, as a time of day does, so the longest that exists wins.
    """
    text = str(name)
    colons = [found.start() for found in re.finditer(r":(?=[^\\]+$)", text)]
    for end in (len(text), *reversed(colons)):
        with suppress(OSError):
            if Path(text[:end]).is_file() or Path(text[:end] + META).is_file():
                return Path(text[:end]), text[end + 1 :]
    absent = re.fullmatch(r"(.+\.[A-Za-z][\w-]*):([^\\/.]+)", text)
    return (Path(absent[1]), absent[2]) if absent else (Path(text), "")


def files_behind(name: str | Path) -> list[Path]:
    """The files that are read for a name, as far as they exist. All are in one folder.

    Copied to another folder under the same names, they read the same there.
    """
    path, _ = split_name(name)
    with suppress(OSError):
        parts = sigmf_parts(path) if is_sigmf(path) else [path]
        return [part for part in parts if part.is_file()]
    return []


def version_of(name: str | Path) -> tuple[tuple[int, int], ...]:
    """Changes when a file behind a name does, and so can key a cache."""
    return tuple((each.st_mtime_ns, each.st_size) for each in map(Path.stat, files_behind(name)))
