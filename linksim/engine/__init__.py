"""Blocks, graphs and the machinery that runs them on SimPy's clock."""
