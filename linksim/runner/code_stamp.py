"""What tells one linksim's code from another's. A version number misses every edit."""

import hashlib
import importlib.metadata
import importlib.util
import platform
from dataclasses import dataclass
from pathlib import Path

_PACKAGES = ("linksim", "linksim.blocks")
_LIBRARIES = ("numpy", "scipy", "numba")


@dataclass(frozen=True)
class CodeStamp:
    version: str
    digest: str
    python: str
    """Without its last number, which changes no bytecode."""
    libraries: dict[str, str]

    def __str__(self) -> str:
        return f"linksim {self.version} (code {self.digest[:8]}) on Python {self.python}"

    def is_like(self, other: "CodeStamp") -> bool:
        return (self.digest, self.python) == (other.digest, other.python)


def text_digest(content: bytes) -> str:
    """The same with either kind of line end, which Git changes unasked."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:24]


def digest_on_disk() -> str:
    """Of the sources and their tables, whether installed or in a checkout."""
    files = {}
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        folder = Path(str(spec and spec.origin)).parent
        for path in (*folder.rglob("*.py"), *folder.rglob("data/*.csv")):
            name = Path(*package.split("."), path.relative_to(folder)).as_posix()
            # Editors keep their copies under hidden names, and scenarios travel as keys.
            if "/." not in name and not name.startswith("linksim/scenarios/"):
                files[name] = text_digest(path.read_bytes())
    return text_digest(repr(sorted(files.items())).encode())


# Taken now, since a process goes on with the code that it has imported, whatever the disk holds.
STAMP = CodeStamp(
    importlib.metadata.version("fd-linksim"),
    digest_on_disk(),
    ".".join(platform.python_version_tuple()[:2]),
    {name: importlib.metadata.version(name) for name in _LIBRARIES},
)
