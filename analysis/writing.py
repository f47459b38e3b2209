"""Writing files so that a failure, or a full disk, leaves what was there before whole."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from ..environment.errors import refuse

OVERWRITE = "add --overwrite (in Python, overwrite=True)"


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


@contextmanager
def writable(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        remedy = "Check the folder, its permissions and the free space, or choose another place"
        raise refuse(str(path), f"it cannot be written ({error.strerror or error})", remedy) from None


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse to write a file over something, unless asked."""
    with writable(path):
        if path.is_dir():
            raise refuse(str(path), "this is a folder", "Give a file's name")
        if path.exists() and not overwrite:
            raise refuse(str(path), "this file already exists", f"Choose another name, or {OVERWRITE}")


def check_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise refuse(str(path), "this is not a picture's name", "End it in .png, .svg or .pdf")
    check_free(path, overwrite)


def is_draft(path: Path) -> bool:
    """Whether this is what a process left when it was killed while writing."""
    return bool(re.match(r"\.[0-9a-f]{12}\.new", path.name))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write a file or folder to, which takes the place of `path` only once it is complete."""
    with writable(path):
        target = path.resolve()
        draft, old = (target.with_name(f".{uuid4().hex[:12]}.{role}{target.suffix}") for role in ("new", "old"))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            if target.is_dir():
                target.rename(old)
            try:
                draft.replace(target)
            except BaseException:
                if old.exists():
                    old.rename(target)
                raise
            _remove(old)
        finally:
            _remove(draft)
