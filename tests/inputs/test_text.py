import os

import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.inputs.text import read_text
from input_files import write

TEXT = "Zähler: 5 €\nnext: 2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, line_end):
    assert read_text(write(tmp_path, TEXT.replace("\n", line_end).encode(encoding))) == TEXT


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    assert read_text(write(tmp_path, TEXT.encode() + b"\x92")).startswith(TEXT)


def test_a_named_code_page_is_used(tmp_path):
    assert read_text(write(tmp_path, "负荷".encode("gbk")), encoding="gbk") == "负荷"


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (bytes(range(256)), {}, "binary"),
        (b"\x1f\x8b\x08", {}, "gzip"),
        (b"x" * 11, {"max_bytes": 10}, "limit of 10"),
        (b"a", {"encoding": "klingon"}, "not a text encoding"),
        (b"a\n\xe4", {"encoding": "utf-8"}, "line 2: the text is not valid utf-8"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, options, words):
    with pytest.raises(InputError, match=words):
        read_text(write(tmp_path, content), **options)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        read_text(tmp_path / "pipe")
