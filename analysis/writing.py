"""Writing files so that a failure, or a full disk, leaves what was there before whole."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from uuid import uuid4

from ..environment.errors import refuse

OVERWRITE = "add --overwrite (in Python, overwrite=True)"
LOCK_FILE = ".hearthgrid.lock"
_DRAFT = re.compile(r"\.[0-9a-f]{12}\.new")  # what a process leaves if it is killed while writing


def remove(path: Path) -> None:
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


def generator_tag(kind: str) -> str:
    """The line by which a web page says that Hearthgrid wrote it, and so may replace it."""
    return f'<meta name="generator" content="Hearthgrid {kind}">'


def made_as(path: Path, kind: str) -> bool:
    try:
        with path.open("rb") as file:
            return generator_tag(kind).encode() in file.read(200)
    except OSError:
        return False


def draft_in(folder: Path, suffix: str = "") -> Path:
    return folder / f".{uuid4().hex[:12]}.new{suffix}"


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Give a path to write a file to, which takes the place of `path` only once it is complete."""
    with writable(path):
        target = path.resolve()
        draft = draft_in(target.parent, target.suffix)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            check_free(path, overwrite)  # another command may have taken the name meanwhile
            draft.replace(target)
        finally:
            remove(draft)


def is_empty(folder: Path) -> bool:
    """Whether a folder is yet to be made, or holds nothing of anyone's. A new disk comes with `lost+found`."""
    if not folder.exists():
        return True
    if not folder.is_dir():
        raise refuse(str(folder), "this is a file, not a folder", "Choose another name")
    return all(_DRAFT.match(each.name) or each.name in (LOCK_FILE, "lost+found") for each in folder.iterdir())


@contextmanager
def claiming(folder: Path, check: Callable[[], object]) -> Iterator[None]:
    """Keep every other run and study out of a folder, once `check` has found nothing in it to refuse.

    The system lifts the lock when its process ends, however that ends. The lock's file stays, and means nothing then.
    """
    from filelock import FileLock, Timeout

    with writable(folder):
        if not (folder / LOCK_FILE).exists():
            check()  # leave no file in a folder that is someone else's
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()  # better to fail now than after a long run
        lock = FileLock(folder / LOCK_FILE)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            cause = "another run or study is writing to this folder"
            raise refuse(str(folder), cause, "Choose another folder, or wait for it to end") from None
    try:
        with writable(folder):
            check()
        yield
    finally:
        lock.release()
