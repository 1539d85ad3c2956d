"""What a station does between subframes, and before the first."""

from typing import Any

from linksim.blocks.duplex.full_duplex import FullDuplex
from linksim.engine.graph import Graph


class Keeper:
    """Follows one run. This one changes nothing."""

    def design(self, planned: Any, number: int) -> Any:
        """What is sent in the next subframe, which is for the scheme's nth design."""
        return planned

    def trained(self) -> None:
        """After its training symbols."""

    def served(self, number: int, symbols: int) -> None:
        """After that subframe."""


def protected_front_ends(graph: Graph) -> list[str]:
    parts = graph.composites.items()
    return [name for name, part in parts if isinstance(part, FullDuplex) and part.is_protected]
