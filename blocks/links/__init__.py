"""Whole links: a drop and a design in, measurements out."""
