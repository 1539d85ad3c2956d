"""Writes a result folder's figures and its page."""

from pathlib import Path

from linksim.study.tables import Tables


def write_report(results: Tables, folder: Path) -> None:
    pass
