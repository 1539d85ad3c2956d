"""Raw I/Q and WAV against hand-packed bytes, and binary files that cannot be placed."""

import gzip
import struct
import time
import wave
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from linksim import InputError, LinksimWarning, read_recording

pytestmark = pytest.mark.filterwarnings("error::linksim.errors.LinksimWarning")

EXPECTED = [[0.5 - 0.25j], [-1 + 0j]]
NOISE = np.random.default_rng(1).normal(size=8000)
RADIOS = {
    "GNU Radio": (NOISE / 10).astype("<f4").tobytes(),
    "UHD": (NOISE * 2000).astype("<i2").tobytes(),
    "UHD, faint": abs(NOISE * 20).astype("<i2").tobytes(),
    "HackRF": (NOISE * 20).astype("i1").tobytes(),
    "rtl_sdr": (NOISE * 20 + 128).astype("u1").tobytes(),
    "rtl_sdr, faint": (NOISE / 4 + 128).astype("u1").tobytes(),
    "silence": bytes(8000),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("raw", "datatype", "suffixes"),
    [
        (struct.pack("<4f", 0.5, -0.25, -1, 0), "cf32_le", "cf32 fc32 cfile CF32"),
        (struct.pack("<4d", 0.5, -0.25, -1, 0), "cf64_le", "cf64 fc64"),
        (struct.pack("<4i", 2**30, -(2**29), -(2**31), 0), "ci32_le", "cs32 sc32"),
        (struct.pack("<4h", 16384, -8192, -32768, 0), "ci16_le", "cs16 sc16 c16"),
        (struct.pack(">4h", 16384, -8192, -32768, 0), "ci16_be", ""),
        (struct.pack("4b", 64, -32, -128, 0), "ci8", "cs8 sc8 c8"),
        (struct.pack("4B", 192, 96, 0, 128), "cu8", "cu8 uc8"),
    ],
)
def test_raw_samples_are_read_by_suffix_or_by_datatype(raw, datatype, suffixes):
    names = [f"{file}:{datatype}" for file in ("rx_2.4GHz", "a.f32", "b.sigmf-data")]
    names += [name for each in suffixes.split() for name in (f"a.{each}", f"a.dat:{each}")]
    for name in names:
        Path(name.partition(":")[0]).write_bytes(raw)
        recording = read_recording(name)
        assert (recording.samples.tolist(), recording.sample_rate_hz) == (EXPECTED, None)


@pytest.mark.parametrize("radio", RADIOS)
def test_a_binary_file_without_a_label_gets_the_ways_to_name_it(radio):
    Path("rx.dat").write_bytes(RADIOS[radio])
    ways = r"(?s)rx\.dat:DATATYPE.*cf32_le.*cu8.*\.cs16.*sigmf-meta.*\.wav.*\.npy.*\.mat:VARIABLE"
    with pytest.raises(InputError, match=ways):
        read_recording("rx.dat")
    with pytest.raises(InputError, match=f"{ways}") as refusal:
        read_recording("rx.dat:complex64")
    assert "'complex64' is no datatype" in str(refusal.value)


@pytest.mark.parametrize(
    ("raw", "name", "cause"),
    [
        (RADIOS["UHD"], "a.cf32", r"check DATATYPE in a\.cf32:DATATYPE"),
        (RADIOS["GNU Radio"], "a.cf64", "holds 32-bit floats.*should be cf32_le"),
        (RADIOS["GNU Radio"][:-3], "a.cf32", "not whole samples"),
        (RADIOS["UHD"], "a.bin:cu16", "no byte order"),
        (b"", "a.cu8", "no samples"),
        (b"0.125,0.25\n" * 16, "a.cu8", "text"),
        (gzip.compress(RADIOS["UHD"], mtime=0), "a.gz:cs16", "compressed"),
        (b"RIFF\0\0\0\0WAVEfmt ", "a.cs16", "a WAV file"),
        (b"\x09\x07\x02\0\x04strt\x0d\x09\x07\x02\0\x07rx_rate", "a.cfile", "File Meta Sink"),
        (RADIOS["UHD"], "a.wav", "not a whole WAV file"),
        (b"RIFF\4\0\0\0WAVE", "a.wav", "not a whole WAV file"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_a_name_that_the_bytes_contradict_is_refused(raw, name, cause):
    Path(name.partition(":")[0]).write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        read_recording(name)


def test_a_missing_file_is_named_without_its_datatype():
    with pytest.raises(InputError, match=r"read rx\.bin: No such file"):
        read_recording("rx.bin:cf32_le")


@pytest.mark.parametrize(
    ("radio", "right", "wrong", "likeness"),
    [
        ("HackRF", "cs8", "cu8", "like signed"),
        ("rtl_sdr", "cu8", "cs8", "like unsigned"),
        ("GNU Radio", "cf32", "cs16", "like 32-bit floats"),
    ],
)
def test_one_radios_file_under_anothers_label_is_warned_of(radio, right, wrong, likeness):
    Path("rx").write_bytes(RADIOS[radio])
    read_recording(f"rx:{right}")
    with pytest.warns(LinksimWarning, match=likeness):
        read_recording(f"rx:{wrong}")


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("a.cu8", 2**28 + 2, "limit is 134,217,728"),
        ("a.wav", 2**29 + 1, "limit of 536,870,912 bytes"),
        ("a.bin", 2**28 + 1, "a.bin:DATATYPE"),
    ],
)
def test_a_file_past_the_limit_is_refused_unread(name, size, cause):
    with Path(name).open("wb") as file:
        file.truncate(size)
    start = time.process_time()
    with pytest.raises(InputError, match=cause):
        read_recording(name)
    assert time.process_time() - start < 0.5


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_a_stereo_wav_is_i_and_q_at_every_depth(width):
    counts = [int(v * 2 ** (8 * width - 1)) + 128 * (width == 1) for v in (0.5, -0.25, -1, 0)]
    with wave.open("a.WAV", "wb") as file:
        file.setparams((2, width, 2_400_000, 0, "NONE", ""))
        file.writeframes(b"".join(n.to_bytes(width, "little", signed=width > 1) for n in counts))
    with pytest.warns(LinksimWarning, match=r"taken as I and Q.*:1\+j2"):
        recording = read_recording("a.WAV")
    assert (recording.samples.tolist(), recording.sample_rate_hz) == (EXPECTED, 2.4e6)
    assert read_recording("a.WAV:1+j2").samples.tolist() == EXPECTED
    assert read_recording("a.WAV:2,1").samples.tolist() == [[-0.25, 0.5], [0, -1]]


def test_a_receivers_own_chunk_is_passed_over_and_a_cut_is_warned_of():
    wavfile.write("a.wav", 48_000, NOISE)
    whole = Path("a.wav").read_bytes()
    start, chunk = whole.index(b"data"), b"auxi\4\0\0\0abcd"
    size = struct.pack("<I", len(whole) + len(chunk) - 8)
    Path("a.wav").write_bytes(b"RIFF" + size + whole[8:start] + chunk + whole[start:])
    assert_array_equal(read_recording("a.wav").samples[:, 0], NOISE)
    Path("a.wav").write_bytes(whole[:-800])
    with pytest.warns(LinksimWarning, match="shorter than its header says: the 7,900 samples"):
        assert_array_equal(read_recording("a.wav").samples[:, 0], NOISE[:-100])
