import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import matplotlib
import pytest

import linksim
from linksim.report.page import report_page
from linksim.report.writing import write_report
from linksim.results.folder import write_text

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
MARKUP = "<script>alert(1)</script>"


def test_a_run_writes_each_figure_twice_and_a_page_that_needs_no_other_file(sweep_folder):
    page = (sweep_folder / "report.html").read_text(encoding="utf-8")
    figures = re.findall(r'id="figure-(\w+)"', page)
    assert (
        {"rate", "gains", "rate_spread"}
        <= set(figures)
        == {p.stem for p in sweep_folder.glob("*.png")}
    )
    for name in figures:
        pdf = (sweep_folder / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
    assert all(to.startswith(("data:", "#")) for to in re.findall(r'(?:src|href)="([^"]*)', page))
    row = linksim.load(sweep_folder).table.query("metric == 'rate'").iloc[-1]
    assert f"<td>∞</td><td>HD</td><td>{row.value:.2f} ± {row.high - row.value:.2f}</td>" in page


def test_a_run_with_no_rows_yet_gets_a_page_and_loses_only_our_old_figures(made_up, tmp_path):
    for name in ("rate.png", "rate.pdf", "attribution.png"):
        write_text(tmp_path / name, "ours")
    for name in ("mine.png", "spectra.png"):
        (tmp_path / name).touch()
    results = made_up({"pico.users": [1, 2]}, lambda *_: None, finished=False)
    write_report(results, tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        "mine.png",
        "spectra.png",
        "report.html",
    }
    for text in [(tmp_path / "report.html").read_text(encoding="utf-8"), repr(results)]:
        assert "unfinished" in text


def test_an_unfinished_folder_is_drawn_whatever_the_users_style(sweep_folder, tmp_path):
    folder = shutil.copytree(sweep_folder, tmp_path / "copy")
    info = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    (folder / "run.json").write_text(json.dumps(info | {"finished": False}))
    (folder / "drops.csv").unlink()
    with matplotlib.rc_context({"text.usetex": True, "text.latex.preamble": "\\broken"}):
        before = dict(dict.items(matplotlib.rcParams))
        write_report(linksim.load(folder), folder)
        assert dict(dict.items(matplotlib.rcParams)) == before
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "This run is unfinished" in page and "figure-rate_spread" in page


def test_users_text_stays_text_and_failures_come_before_the_results(made_up):
    values = {MARKUP: MARKUP}
    failure = {"values": values, "first_drop": 4, "drops": 4, "error": MARKUP, "repeat": MARKUP}
    block = {"name": MARKUP, "block": MARKUP, "reads": [MARKUP], "in_loop": True}
    results = made_up(
        {MARKUP: [MARKUP]},
        lambda *_: 1,
        [MARKUP],
        **dict.fromkeys(["title", "name", "link"], MARKUP),
        notes=[f"note {MARKUP}"],
        failures=[failure],
        wiring={"scheme": MARKUP, "blocks": [block]},
    )
    results = dataclasses.replace(results, scenario=MARKUP)
    for page in (report_page(results, []), results._repr_html_()):
        assert "<script" not in page
        assert page.index("Drops 4 to 7") < page.index("<table")
        assert page.index(f"note {html.escape(MARKUP)}") < page.index("<table")


def test_a_table_gives_no_errors_as_a_bound_and_says_when_it_is_cut(made_up):
    page = report_page(made_up({"seed": range(400)}, lambda *_: (0, 0, 2e-5), metric="ber"), [])
    assert page.count("<td>none seen (&lt; 2.0e-05)") == 300
    assert "Only 300 of 400 rows are shown; results.csv has all" in page


def test_the_page_flags_each_verdict_that_does_not_agree(validation):
    page = report_page(validation, [])
    assert "Validation not passed" in page and "radiated distortion" in page
    assert page.count('class="flagged"') == (validation.verdicts["verdict"] != "agrees").sum()


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")
def test_a_browser_shows_the_title_as_text_with_the_figures_and_the_graph(sweep_folder, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    command.append((sweep_folder / "report.html").as_uri())
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    info = linksim.load(sweep_folder).info
    assert f"<h1>{html.escape(info['title'], quote=False)}</h1>" in dom and "<script" not in dom
    assert dom.count("<img ") == len(list(sweep_folder.glob("*.png")))
    assert dom.count("<rect ") == len(info["wiring"]["blocks"])
