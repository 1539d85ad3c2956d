"""Text for a figure. It may come from users, so none of it is read as mathematics."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.text import Text

from linksim.report.names import SUBSCRIPTED

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def characters_in(inches: float, points: float) -> int:
    """How many letters of that size fit on a line."""
    return max(int(inches * 118 / points), 8)


def wrapped(text: str, characters: int) -> str:
    r"""In as few lines as fit, which end at commas if they can, and else are about equally long.

    >>> wrapped("1 user, 1 base, 1 listening antenna", 26)
    '1 user, 1 base,\n1 listening antenna'
    """
    printable = "".join(c if c.isprintable() else " " for c in text)
    lines = textwrap.wrap(printable, characters, max_lines=8, placeholder=" …")
    whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    phrases = re.sub("(?<!,) ", "\0", printable)
    even = min(len(printable) // max(len(lines), 1) + 9, characters)
    for words, width in ((phrases, characters), (printable, even), (printable, characters)):
        tried = textwrap.wrap(words, width, **whole)
        if len(tried) == len(lines) and max(map(len, tried), default=0) <= characters:
            return "\n".join(tried).replace("\0", " ")
    return "\n".join(lines)


def typeset(texts: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    r"""The texts with subscripts in the symbols that we know, and the keywords to draw them with.

    >>> typeset(["Eb/N0 (dB)"])[0]
    ['$E_\\mathrm{b}$/$N_\\mathrm{0}$ (dB)']
    """
    whole = " ".join(texts)
    if "$" in whole or "\\" in whole or not SUBSCRIPTED.search(whole):
        return list(texts), PLAIN
    return [SUBSCRIPTED.sub(_symbol, text) for text in texts], PLAIN | {"parse_math": True}


def _symbol(found: Any) -> str:
    letters, subscript = filter(None, found.groups())
    base = letters if len(letters) == 1 else rf"\mathrm{{{letters}}}"
    return rf"${base}_\mathrm{{{subscript}}}$"


def letter(artist: Text, text: str, characters: int) -> Text:
    (shown,), keywords = typeset([wrapped(text, characters)])
    artist.set(text=shown, **keywords)
    return artist
