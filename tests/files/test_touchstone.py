"""Touchstone files: the order of ports, units, forms, limits and damage."""

import pickle
import sys
import time

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim import InputError
from linksim.files.touchstone import MAX_BYTES, read_touchstone

# The columns of version 1 are S11, S21, S12 and S22.
TWO_PORT = """! Isolation, 25 °C
# MHz S DB R 50
2400 -10 0 -40 90 -60 180 -20 -90
2410 -10 0 -40 90 -60 180 -20 -90 ! marker 1
2420 -10 0 -40 90 -60 180 -20 -90
"""
MATRIX = [[10**-0.5, -1e-3], [1e-2j, -0.1j]]
VERSION_2 = """[Version] 2.0
# GHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Network Data]
2.4 0.316227766 0 -1e-3 0
  0 1e-2 0 -0.1
2.41 0.316227766 0 -1e-3 0 0 1e-2 0 -0.1
[End]
"""


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        ("a.s2p", TWO_PORT.encode()),
        ("A.S2P", TWO_PORT.upper().replace("\n", "\r\n").replace(" -", "\t-").encode("cp1252")),
        ("a.s2p", TWO_PORT.encode("utf-16")),
        ("a.s2p", (TWO_PORT + "! noise\n2400 1.5 0.3 40 0.2\n2410 1.6 0.3 40 0.2\n").encode()),
        ("a.s2p", ("! Gamma match\n! Port impedance is 50\n" + TWO_PORT).encode()),
        ("a.ts", VERSION_2.encode()),
        ("a.s2p", VERSION_2.encode()),
    ],
)
def test_s21_is_from_port_1_to_port_2(tmp_path, name, raw):
    (tmp_path / name).write_bytes(raw)
    found = read_touchstone(tmp_path / name)
    np.testing.assert_allclose(found.frequencies_hz[:2], [2.4e9, 2.41e9])
    np.testing.assert_allclose(found.s, [MATRIX] * len(found.s), atol=1e-9)


@pytest.mark.parametrize("writer", ["numpy", "scikit-rf"])
def test_what_numpy_and_scikit_rf_write_reads_back_equal(tmp_path, writer):
    @settings(derandomize=True, database=None, deadline=None, max_examples=40)
    @given(
        st.integers(0, 10**6),
        st.integers(1, 6),
        st.integers(1, 5),
        st.sampled_from(["ri", "ma", "db"]),
        st.sampled_from([("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)]),
    )
    def check(seed, ports, points, form, unit):
        s = np.random.default_rng(seed).normal(size=(points, ports, ports, 2)) @ [1e-2, 1e-2j]
        hertz, path = 2e9 + 1e6 * np.arange(points), tmp_path / f"a.s{ports}p"
        if writer == "scikit-rf":
            frequency = skrf.Frequency.from_f(hertz / unit[1], unit=unit[0])
            skrf.Network(frequency=frequency, s=s).write_touchstone(path, form=form)
        else:
            flat = (s.swapaxes(1, 2) if ports == 2 else s).reshape(points, -1)
            size = 20 * np.log10(abs(flat)) if form == "db" else abs(flat)
            pair = (flat.real, flat.imag) if form == "ri" else (size, np.angle(flat, deg=True))
            table = np.c_[hertz / unit[1], np.stack(pair, axis=2).reshape(points, -1)]
            np.savetxt(path, table, header=f"{unit[0]} S {form} R 50")
        found = read_touchstone(path)
        np.testing.assert_allclose(found.frequencies_hz, hertz, rtol=1e-14)
        np.testing.assert_allclose(found.s, s, rtol=1e-12)

    check()


ONE_PORT = "# GHz S RI R 50\n" + "".join(f"2.{k} 0.1 0.2\n" for k in range(6))
LINES = TWO_PORT.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s2p", ONE_PORT, "line 3 has 3 numbers.*suffix"),
        ("a.s1p", TWO_PORT, "line 3 has 9 numbers"),
        ("a.s4p", TWO_PORT, "line 4 has 9 numbers"),
        ("a.s2p", TWO_PORT.replace("# MHz S DB R 50", ""), "no option line"),
        ("a.s2p", TWO_PORT.replace("2410", "2410,5"), "line 4 .* no comma"),
        ("a.s2p", TWO_PORT.replace(" S ", " Y "), "Y-parameters"),
        ("a.s2p", "".join(LINES[:2] + LINES[:1:-1]), "must rise"),
        ("a.s2p", TWO_PORT + LINES[-1], "must rise"),
        ("a.s2p", TWO_PORT[:-9], "cut short after line 5"),
        ("a.s2p", TWO_PORT[:-17], "cut short after line 5"),
        ("a.s2p", "".join(LINES[:2]), "no data"),
        ("a.s2p", TWO_PORT.replace("-40", "nan"), "line 3 should hold numbers"),
        ("a.ts", VERSION_2.replace("Frequencies] 2", "Frequencies] 3"), "declares 3 frequencies"),
        ("a.s9999p", TWO_PORT, "1 to 64"),
        ("a.ts", VERSION_2.replace("Ports] 2", "Ports] 99999"), "1 to 64"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"cannot read .*{name}: .*{message}"):
        read_touchstone(tmp_path / name)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.s2p").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    started = time.process_time()
    with pytest.raises(InputError, match="limit of 67,108,864 bytes"):
        read_touchstone(tmp_path / "a.s2p")
    assert time.process_time() - started < 1


def test_it_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Trap(), protocol=0))
    with pytest.raises(InputError):
        read_touchstone(tmp_path / "a.s2p")
    assert not (tmp_path / "unpickled").exists()


def test_without_scikit_rf_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    (tmp_path / "a.s2p").write_text(TWO_PORT, encoding="utf-8")
    with pytest.raises(InputError, match=r'pip install "\.\[touchstone\]"'):
        read_touchstone(tmp_path / "a.s2p")
