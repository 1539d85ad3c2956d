"""What all readers share: the limit on numbers, and failures that name the file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from linksim.errors import InputError, LinksimWarning

# 2 GiB of complex numbers: 17 seconds of LTE at 5 MHz.
MAX_NUMBERS = 2**27


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turns any failure within into an `InputError` that starts with the file's name."""
    try:
        if Path(path).is_dir():
            raise InputError("it is a folder, not a file")
        yield
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except LinksimWarning:
        raise
    except Exception as error:
        # The libraries behind the formats raise almost every kind of exception on a damaged file.
        system = error.strerror if isinstance(error, OSError) and error.filename else None
        cause = system or f"it is damaged or cut short ({type(error).__name__}: {error!s:.200})"
        raise InputError(f"cannot read {path}: {cause}") from None


def check_size(*shapes: tuple[int, ...]) -> None:
    """Refuses arrays of these shapes, before they are read, if together they are too large."""
    if any(length < 0 for shape in shapes for length in shape):
        raise InputError("it is damaged: it declares an array of negative length")
    numbers = sum(math.prod(map(int, shape)) for shape in shapes)
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"it declares {numbers:,} numbers, but the limit is {MAX_NUMBERS:,}: save a part of it"
        )
