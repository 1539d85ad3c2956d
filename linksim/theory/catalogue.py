"""Importing this module, as the package's entry point does, registers the schemes and formulas."""

from linksim.theory import formulas, schemes

__all__ = ["formulas", "schemes"]
