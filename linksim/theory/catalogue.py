"""Importing this module, as the package's entry point does, registers the schemes and formulas."""
