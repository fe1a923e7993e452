"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import re
import stat
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from sfsim.errors import InputError, WrongType

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_PAIR = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x90-\xa6]")  # an accent, dash or quote
# Hard spaces, dashes and quotes are the same in every Windows code page.
_DOUBTFUL_WORD = re.compile(r"[A-Za-z]{0,20}[^\0-\xa0\u2013-\u2026][A-Za-z\xa1-\uffff]{0,20}")
_OTHER_CODE_PAGE = 'save it as UTF-8, or give a table\'s as in encoding = "cp1251" (--encoding)'


class Noted(NamedTuple):
    files: list[Path]
    warnings: list[str]


_noting: ContextVar[tuple[Noted, ...]] = ContextVar("noting", default=())
_unfinished: set[Path] = set()  # drafts and locks


@contextmanager
def noting() -> Iterator[Noted]:
    """The files that are read within, and doubts about them. None can be replaced until it ends."""
    token = _noting.set((*_noting.get(), noted := Noted([], [])))
    try:
        yield noted
    finally:
        _noting.reset(token)


def note_read(files: Iterable[Path]) -> None:
    for file in map(Path.absolute, files):
        for noted in (noted for noted in _noting.get() if file not in noted.files):
            noted.files.append(file)


def warn(text: str) -> None:
    """Tell whoever is noting, or else the user."""
    if not _noting.get():
        warnings.warn(text, stacklevel=2)
    elif text not in (told := _noting.get()[-1].warnings):
        told.append(text)


def doubts() -> list[str]:
    """Those that have been noted so far."""
    return [text for noted in _noting.get() for text in noted.warnings]


def as_path(name: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise WrongType(name, given, "the name of a file")
    return Path(given)


def is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


def read_bytes(path: Path) -> bytes:
    note_read([path])
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _encodings(data: bytes, stated: str | None) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if stated:
        return (stated,)
    head = data[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark: ASCII has a zero in every pair
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


def _doubt_the_code_page(path: Path, data: bytes, text: str) -> None:
    """Nothing in a file says which of the old code pages it is in."""
    if _UTF8_PAIR.search(data):
        raise InputError(f"{path}: mixes UTF-8 with other bytes; {_OTHER_CODE_PAGE}")
    if word := _DOUBTFUL_WORD.search(text):
        warn(
            f"{path.name} is not UTF-8, so it was read as Windows-1252 (cp1252), as in "
            f"{word[0]!r}. If that is garbled, {_OTHER_CODE_PAGE}."
        )


def read_text(path: Path, stated: str | None = None) -> str:
    """In the stated encoding, or else UTF-8, UTF-16 or Windows-1252, with any line ending."""
    data = read_bytes(path)
    for encoding in _encodings(data, stated):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and not stated:
                _doubt_the_code_page(path, data, text)
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    tried = stated or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(f"{path}: not text in {tried}; if it is in another, {_OTHER_CODE_PAGE}")


def check_target(path: Path, suffixes: tuple[str, ...] = (), own: Path | None = None) -> None:
    """Refuse an output file before the work is done, not after.

    It may be no file that has been read, except the `own` one that is being rewritten.
    """
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown kind of file; allowed: {', '.join(suffixes)}")
    for file in (file for noted in _noting.get() for file in noted.files):
        if is_same(path, file) and not (own and is_same(path, own)):
            raise InputError(f"{path}: is an input, and would be lost; choose another name")
    real = Path(os.path.realpath(path))
    if os.path.isdir(real):
        raise InputError(f"{path}: is a folder; name a file")
    if not os.path.isdir(real.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(real.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} cannot be written to")
    if os.path.lexists(real) and not os.path.isfile(real):
        raise InputError(f"{path}: is not a plain file; choose another name")
    # The bits count too, since `access` lets the superuser write anything.
    if os.path.exists(real) and not (os.access(real, os.W_OK) and real.stat().st_mode & 0o222):
        raise InputError(f"{path}: is read-only, and was left alone; choose another name")


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
    _unfinished.discard(path)


def discard_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_unfinished):
        _discard(path)


@contextmanager
def replacing(path: Path, own: Path | None = None) -> Iterator[Path]:
    """A draft to write, which takes the file's place, and its permissions, once it is complete."""
    check_target(path, own=own)
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        _unfinished.add(draft)
        before = path.stat() if path.exists() else None
        draft.touch(0o600 if before else 0o666)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if before:
            for owner in (before.st_uid, -1) if hasattr(os, "chown") else ():
                with suppress(OSError):  # only the superuser can give a file away
                    os.chown(draft, owner, before.st_gid)
            draft.chmod(stat.S_IMODE(before.st_mode))
        draft.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error  # a library may add to its own
        raise InputError(f"{path}: cannot be written: {cause}") from None
    finally:
        _discard(draft)


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other commands from writing a file meanwhile. A killed one leaves no claim."""
    import filelock

    real = path.resolve()
    name = real.with_name(f".{real.name}.lock")
    lock = filelock.FileLock(name, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another command is writing it; choose another name") from None
    except (OSError, NotImplementedError):  # a file system without locks
        pass
    try:
        _unfinished.add(name)
        yield
    finally:
        _discard(name)
        lock.release()
