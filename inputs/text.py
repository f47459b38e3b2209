"""A file's bytes, and its text whichever way it was encoded."""

import codecs
import re
import stat
from pathlib import Path

from ..environment.errors import refuse

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"%PDF-": "a PDF document",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: Path, *, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of an ordinary file. Its kind and size are checked first, since reading a pipe would never end."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise refuse(path.name or str(path), "this is a folder, not a file", "Name a file inside it")
        if not stat.S_ISREG(status.st_mode):
            raise refuse(path.name, "this is a device or a pipe, not a file", "Save the data to a file and name that")
        if status.st_size > max_bytes:
            cause = f"{status.st_size:,} bytes are more than the limit of {max_bytes:,}"
            raise refuse(path.name, cause, "Keep only the part that the run needs")
        with path.open("rb") as file:
            return file.read(status.st_size)
    except (FileNotFoundError, NotADirectoryError):
        raise refuse(path.name, f"there is no such file in {path.parent}", "Check the name and the folder") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Check its name and permissions, and close any program that has it open"
        raise refuse(path.name, f"the file cannot be read ({reason})", remedy) from None


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file, without a byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(path, max_bytes=max_bytes), path.name, encoding)[0]


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text that `content` holds, and the encoding that it was read in. A byte-order mark outranks `encoding`."""
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise refuse(name, f"this is {kind}, not text", "Unpack it, or save it as text")
    declared = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    known = declared or _unmarked_utf16(content)
    try:
        text, encoding = (content.decode(known), known) if known else _utf8_or_code_page(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise refuse(f"{name}, line {line}", f"the text is not valid {known}", "Save the file as UTF-8") from None
    except (LookupError, ValueError):
        raise refuse(name, f"'{known}' is not a text encoding", "Use a name such as utf-8, cp1250 or gbk") from None
    # Joined files have marks in the middle; DOS programs and loggers that lose power pad the end.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text or len(_CONTROL.findall(text, 0, 4096)) > 8:
        raise refuse(name, "the file holds binary data, not text", "Save it as text, in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _unmarked_utf16(content: bytes) -> str | None:
    """The codec of UTF-16 text with no byte-order mark, in which every other byte of digits and letters is zero."""
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _utf8_or_code_page(content: bytes) -> tuple[str, str]:
    """The text and its guessed encoding. A wrong guess garbles names only, since code pages agree on numbers."""
    text = content.decode("utf-8", "replace")
    faults = text.count("\ufffd") - content.count("\ufffd".encode())
    # Text in a code page is hardly ever valid UTF-8, so a few faults among valid letters are stray bytes.
    if faults == 0 or faults <= len(re.findall("[\xa0-\xff\u20ac\u3000-\u9fff]", text[:100_000])):
        return text, "utf-8"
    try:
        return content.decode("cp1252"), "cp1252"
    except UnicodeDecodeError:
        return content.decode("latin-1"), "latin-1"
