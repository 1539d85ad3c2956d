"""Text in the encodings that people's programs use."""

import pytest

from linksim import InputError
from linksim.files.text import read_text

TEXT = "café = –1 µs\nb = 2\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a é.txt").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a é.txt") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"abcdefgh\0\0", "binary"), (b"a\n\x81", "line 2"), (b"a" * 101, "limit of 100 bytes")],
)
def test_what_is_not_text_is_refused_with_file_and_cause(tmp_path, content, cause):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match=f"a.txt: .*{cause}"):
        read_text(tmp_path / "a.txt", max_bytes=100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
