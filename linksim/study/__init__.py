"""Scenarios, sweeps, trials and their results."""
