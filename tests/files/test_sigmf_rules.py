"""What SigMF's specification asks of a reader, beyond the datatypes."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from linksim import InputError, LinksimWarning, read_recording, write_recording
from linksim.files import access

pytestmark = pytest.mark.filterwarnings("error::linksim.errors.LinksimWarning")

X = np.random.default_rng(1).normal(size=(100, 2, 2)) @ [0.2, 0.2j]
ONE = X[:, :1]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items()}


def pair(about=(), captures=(), annotations=(), raw=None):
    about = core(datatype="cf64_le", version="1.2.0") | dict(about)
    metadata = {"global": about, "captures": captures, "annotations": annotations}
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    Path("a.sigmf-data").write_bytes(raw or ONE.tobytes())
    return "a.sigmf-meta"


def test_an_omitted_global_index_is_the_sample_start():
    with pytest.warns(LinksimWarning, match="jumps by 450 at sample 50"):
        read_recording(pair((), [core(sample_start=0), core(sample_start=50, global_index=500)]))
    read_recording(pair((), [core(sample_start=0), core(sample_start=50, global_index=50)]))


def test_a_change_of_frequency_is_placed():
    captures = [core(sample_start=k, frequency=f) for k, f in [(0, 1e9), (9, None), (20, 2e9)]]
    with pytest.warns(LinksimWarning, match="frequency changes at sample 20$"):
        read_recording(pair((), captures))


def test_a_capture_past_the_end_is_ignored_with_its_header_and_its_gap():
    late = core(sample_start=500, header_bytes=16, global_index=9000)
    with pytest.warns(LinksimWarning, match="which is ignored"):
        assert_array_equal(read_recording(pair((), [core(sample_start=0), late])).samples, ONE)


def test_other_namespaces_are_ignored():
    about = {"lab:N": 1, "lab:n": 2, "lab:filter": {"N": 64, "n": 3}}
    assert_array_equal(read_recording(pair(about)).samples, ONE)
    with pytest.raises(InputError, match="core:datatype twice"):
        read_recording(pair({"core:Datatype": "ci8"}))


@pytest.mark.parametrize("capture", [0, 1000])
@pytest.mark.parametrize("annotation", [0, 1000])
def test_indices_count_from_the_offset_or_from_the_file(capture, annotation):
    captures = [core(sample_start=capture + k, header_bytes=2) for k in (0, 40)]
    raw = b"ab" + ONE[:40].tobytes() + b"cd" + ONE[40:].tobytes()
    name = pair(core(offset=1000), captures, [core(sample_start=annotation, sample_count=100)], raw)
    assert_array_equal(read_recording(name).samples, ONE)


def test_a_part_of_a_split_recording_may_keep_earlier_captures():
    name = pair(core(offset=1000), [core(sample_start=0), core(sample_start=1050)])
    assert_array_equal(read_recording(name).samples, ONE)


def test_only_a_required_extension_is_refused():
    extension = {"name": "packing", "version": "1.0.0", "optional": True}
    assert_array_equal(read_recording(pair(core(extensions=[extension]))).samples, ONE)
    with pytest.raises(InputError, match="without the extension packing"):
        read_recording(pair(core(extensions=[extension | {"optional": False}])))


def test_metadata_only_is_said_unless_its_dataset_is_there():
    Path("a.bin").write_bytes(ONE.tobytes())
    assert_array_equal(read_recording(pair(core(metadata_only=True, dataset="a.bin"))).samples, ONE)
    name = pair(core(metadata_only=True))
    Path("a.sigmf-data").unlink()
    with pytest.raises(InputError, match="without samples, as core:metadata_only says"):
        read_recording(name)


def collection(second=X[:, 1], rate_hz=1e6):
    write_recording("rx1", X[:, 0], 1e6)
    write_recording("rx0", second, rate_hz)
    sigmf.SigMFCollection(["rx1.sigmf-meta", "rx0.sigmf-meta"]).tofile("all")
    return "all.sigmf-collection"


def test_a_collections_recordings_are_channels_in_its_order():
    recording = read_recording(collection())
    assert_array_equal(recording.samples, X)
    assert recording.sample_rate_hz == 1e6
    assert_array_equal(read_recording("all.sigmf-collection:rx0").samples, X[:, 1:])
    with pytest.raises(InputError, match="no recording 'rx'"):
        read_recording("all.sigmf-collection:rx")
    write_recording("rx0", X[:, 0], 1e6, overwrite=True)
    with pytest.raises(InputError, match=r"rx0\.sigmf-meta has changed"):
        read_recording("all.sigmf-collection")


@pytest.mark.parametrize(("second", "rate_hz"), [(X[:50, 1], 1e6), (X[:, 1], 2e6)])
def test_unlike_recordings_are_not_channels(second, rate_hz):
    with pytest.raises(InputError, match=r"differ in length or sample rate.*collection:rx1"):
        read_recording(collection(second, rate_hz))


def test_the_limit_holds_for_a_whole_collection(monkeypatch):
    monkeypatch.setattr(access, "MAX_NUMBERS", 150)
    with pytest.raises(InputError, match="200 numbers, but the limit is 150"):
        read_recording(collection())


def test_an_archive_of_several_is_read_by_its_collection_or_by_name():
    collection()
    with tarfile.open("a.sigmf", "w") as archive:
        for path in sorted(Path().glob("rx*")):
            archive.add(path, f"{path.stem}/{path.name}")
    with pytest.raises(InputError, match=r"2 recordings: name one, as in a\.sigmf:rx0"):
        read_recording("a.sigmf")
    assert_array_equal(read_recording("a.sigmf:rx1").samples, ONE)
    with tarfile.open("a.sigmf", "a") as archive:
        archive.add("all.sigmf-collection")
    assert_array_equal(read_recording("a.sigmf").samples, X)
