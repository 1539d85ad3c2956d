"""CSV of samples and of delay profiles, as people save them."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from linksim import InputError, LinksimWarning, read_recording
from linksim.files import table
from linksim.files.delay_profile import read_delay_profile

pytestmark = pytest.mark.filterwarnings("error::linksim.errors.LinksimWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "I,Q\n0.5,-1.25\n-2,3e-2\n",
        "0.5,-1.25\n-2,0.03",
        "q;i\n-1,25;0,5\n0,03;-2\n",
        "0,5;-1,25\n-2;0,03\n",
        "0,5 -1,25\n-2 0,03\n",
        "Real\tImag\n0.5\t−1.25\n−2\t0.03\n",
        "Capture of I and Q, lab B\nRate,1e6\n\nI,Q,\n0.5,-1.25,\n,,\n\n-2,0.03,\n",
        "My capture\n0.5,-1.25\n-2,0.03\n",
        "Capture 3 of today\n 0.5  -1.25\n  -2   0.03\n",
        "# Q I\n-1.25,0.5\n# a comment\n0.03,-2\n",
        'sep=,\n"In-phase (V)","Quadrature (V)"\n"0,5","-1,25"\n"-2","0,03"\n',
        "time,Q,note,I\n0,-1.25,tap 1,0.5\n1,0.03,,-2\n",
        "I,Q\nV,V\n0.5,-1.25\n-2,0.03\n",
        "0.5-1.25i\n-2+0.03i\n",
        "0.5 - 1.25i\n-2 + 0.03i\n",
        "0,5-1,25i\n-2+0,03i\n",
        " (5e-01-1.25e+00j)\n (-2e+00+3e-02j)\n",
        ",rx\n0,(0.5-1.25j)\n1,(-2+0.03j)\n",
    ],
)
def test_samples_are_the_same_however_they_are_written(saved, text):
    assert read_recording(saved(text)).samples.tolist() == [[0.5 - 1.25j], [-2 + 0.03j]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Q2,I2,I1,Q1\n4,3,1,2\n", [[1 + 2j, 3 + 4j]]),
        ("1+2i,3+4i\n5,6i\n", [[1 + 2j, 3 + 4j], [5, 6j]]),
        ("1+2i,3,4i\n", [[1 + 2j], [3], [4j]]),
        ("1.5\n-2\n", [[1.5], [-2]]),
        ("I;Q\n1,250;0,5\n", [[1.25 + 0.5j]]),
        ("I;Q\n1.250,5;1 000\n", [[1250.5 + 1000j]]),
    ],
)
def test_channels_row_vectors_and_grouped_digits_are_read(saved, text, expected):
    assert read_recording(saved(text)).samples.tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n-1,25\n", "line 1: '0,5' could be I and Q, or one number"),
        ("I;Q\n1.200;3\n", "line 2: '1.200' could mean"),
        ('I,Q\n"1,200",3.5\n', "line 2: '1,200' could mean"),
        ("I,Q\n0,5,1,25\n", "line 2 has 4 values, but the header has 2"),
        ("I,Q\n1,2\n3\n", "line 3: a value is missing"),
        ("I,Q\n1,2\nI,Q\n3,4\n", "line 3: 'Q' is not"),
        ("NaN,NaN\n1.5,2\n", "line 1: 'NaN' is not"),
        ("#N/A,#N/A\n1.5,2\n", "line 1: '#N/A' is not"),
        ("0.5abc\n1.5\n", "neither a title nor numbers"),
        ("I,Q\n1,1e999\n", "line 2: '1e999' is not a finite number"),
        ("I,Q\n(1.5),2\n", "line 2"),
        ("I\n1\n2\n", "no partner"),
        ("magnitude,phase\n1,2\n", "does not say which is which"),
        ("7,1.5,2\n1,2.5,3\n2,1,1\n", "does not say which is which.*table.csv:3 for one"),
        ("".join(f"{t * t},0.5\n" for t in range(20)), "column 1 moves one way"),
        ("".join(f"0.000,{(-1) ** t}.5\n" for t in range(20)), "column 1 moves one way"),
        ("a,b\n0.5,\n0.1,0.3\n0.2,\n", "line 2: a value is missing"),
        ("a,b\n0.5,0.25\n0.1,0.3\0\n0.2,0.75\n", "binary data, not text"),
        ("time\n0\n1\n2\n", "no signal"),
        ("n,x\n0,0.5 V\n1,0.3 V\n", "line 2: '0.5 V' is not"),
        ("tx,rx\n1+2i,3i\n,4i\n", "line 3: a value is missing"),
        ("t,x\n,0.5\n1,0.3\n", "line 2: a value is missing|neither a title"),
        ('x\n0.5\n""\n0.3\n', "line 3: a value is missing"),
        ("1.5," * 19 + "2\n" + "1.5," * 19 + "x\n", "line 1 to 2: 'x' is not"),
        ("I,Q\n", "no table of numbers"),
        ("", "empty"),
    ],
)
def test_samples_in_doubt_are_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read_recording(saved(text))


def test_too_many_cells_are_refused(saved, monkeypatch):
    monkeypatch.setattr(table, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_recording(saved("1.5,2\n" * 6))


@pytest.mark.parametrize(
    "text",
    [
        "delay_ns,power_db\n0,0\n1090,-1.5\n",
        "0,0\n1090,-1.5\n",
        "EVA, shortened\n0;0\n1090;-1,5\n",
        "Tap;Relative power [dB];Excess tap delay [µs]\n1;0;0\n2;-1,5;1,090\n",
        "POWER_DB\tDELAY_S\n0\t0\n-1.5\t1.09e-6\n",
        "Delay (ns)  Power (dB)\n0  0\n1090  -1.5\n",
        "delay,power\nus,dB\n0,0\n1.090,-1.5\n",
        "PathDelaysNs,AveragePathGainsdB\n0,0\n1090,–1.5\n",
    ],
)
def test_a_profile_is_the_same_however_it_is_written(saved, text):
    delays_s, powers_db = read_delay_profile(saved(text))
    np.testing.assert_allclose(delays_s, [0, 1.09e-6], rtol=1e-15)
    assert powers_db.tolist() == [0, -1.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("delay,power_db\n0,0\n", "each with its unit"),
        ("delay_ns,power\n0,1\n", "each with its unit"),
        ("0,0\n-1.5,30\n", "line 2 has -1.5: a delay cannot be negative"),
        ("0,0\n3e-8,-1.5\n", "too short to be nanoseconds"),
        ("All delays in us\n0,0\n30,-1.5\n", "may give other units"),
        ("1,0,0\n2,30,-1.5\n", "3 columns"),
        ("delay_ns;power_db\n0;0\n1.090;-1,5\n", "line 3: '1.090' could mean"),
        ("delay_ns,power_db\n0,1+2i\n", "complex"),
        ("0,0\n" * 10_001, "limit is 10,000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_profile_in_doubt_is_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read_delay_profile(saved(text))


@pytest.mark.parametrize("text", ["0,0\n0.31,-1\n", "0,0.9\n30,0.5\n"])
def test_a_bare_profile_that_looks_like_other_units_is_warned_of(saved, text):
    with pytest.warns(LinksimWarning, match="read as nanoseconds and decibels"):
        read_delay_profile(saved(text))


finite = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(
    lambda n: n / 1000
)


@seeded
@given(
    st.lists(st.tuples(finite, finite), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), (" ", ",")]),
    st.sampled_from([[], [("I", "Q")], [("A title",), ("re", "im")]]),
)
def test_a_written_table_reads_back_exactly_or_is_called_ambiguous(saved, rows, marks, top):
    cells = [[repr(value).replace(".", marks[1]) for value in row] for row in rows]
    try:
        samples = read_recording(saved("\n".join(map(marks[0].join, top + cells)))).samples
    except InputError as error:
        assert "could" in str(error)
    else:
        assert samples[:, 0].tolist() == [complex(*row) for row in rows]


@seeded
@given(
    st.sampled_from(["", "I,Q\n", "delay_ns;power_db\n"]),
    st.lists(st.sampled_from([*'0123456789,,;;\t \n\n\n..-+ei"#(', "nan", "1e999", "30,1\n"])),
)
def test_any_text_gives_finite_values_or_a_refusal(saved, header, pieces):
    path = saved(header + "".join(pieces))
    for read in (read_delay_profile, lambda path: read_recording(path).samples):
        try:
            with warnings.catch_warnings(action="ignore", category=LinksimWarning):
                values = read(path)
        except InputError as error:
            assert "table.csv" in str(error) and "damaged" not in str(error)
        else:
            assert np.size(values) and np.isfinite(values).all()
