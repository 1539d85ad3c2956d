"""Importing this module, as the package's entry point does, registers the built-in blocks."""

from .cancellers import linear

__all__ = ["linear"]
