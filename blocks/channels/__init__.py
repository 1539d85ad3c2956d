"""Propagation and noise."""
