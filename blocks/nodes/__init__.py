"""Stations and receivers, each a small graph."""
