"""Whole links: a drop and a design in, measurements out."""

from .cell import CellLink

__all__ = ["CellLink"]
