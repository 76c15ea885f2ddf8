"""Reading and writing whole files: with limits, through compression, and atomically."""

import bz2
import errno
import gzip
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import TypeAlias, TypeVar

from cmp_pyomo.core.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Text = TypeVar("Text", bound=str)

MAX_BYTES = 2 * 1024**3
"""The most that a file may hold, on disk or decompressed: 100 times the largest in real use."""
_CHUNK = 1024**2
_WRITING_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Make room, or write elsewhere."),
    errno.ENAMETOOLONG: "Choose a shorter name.",
}


def as_path(given: PathLike) -> Path:
    try:
        path = Path(given)
    except TypeError:
        raise InputError(f"A {type(given).__name__} is not a file's name. Give a path.") from None
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file's name. Give one without a null character.")
    return path


def plain_suffix(path: PathLike) -> str:
    """The suffix in lower case, past any .gz or .bz2."""
    name = as_path(path).name.lower().removesuffix(".gz").removesuffix(".bz2")
    return Path(name).suffix


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """The file's content, decompressed if it is gzip or bzip2, whatever its name."""
    too_large = InputError(f"{path} holds more than {limit:,} bytes. Give a smaller file.")
    try:
        if as_path(path).stat().st_size > limit:
            raise too_large
        with open(path, "rb") as raw:
            stream = _decompressing(raw)
            chunks, size = [], 0
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                if size > limit:
                    raise too_large
                chunks.append(chunk)
            return b"".join(chunks)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Get it again.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the file."
        ) from None


def _decompressing(raw: BufferedReader) -> BufferedIOBase:
    magic = raw.peek(10)[:10]
    if magic[:2] == b"\x1f\x8b":
        return gzip.GzipFile(fileobj=raw)
    return bz2.BZ2File(raw) if magic[:3] == b"BZh" and magic[4:] == b"1AY&SY" else raw


def check_writable(path: PathLike) -> None:
    """Fail now, and not after a long solve, if `path` could not be written."""
    with _writing_errors(path):
        if not _is_device(path):
            with _draft(path) as draft:
                draft.touch()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A path to write to. It takes the place of `path` only if the block succeeds."""
    with _writing_errors(path):
        if _is_device(path):
            yield Path(path)
            return
        with _draft(path) as draft:
            yield draft
            target = Path(os.path.realpath(path))
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)


@contextmanager
def _writing_errors(path: PathLike) -> Iterator[None]:
    """An OSError becomes an InputError that names `path`, the cause and the remedy."""
    try:
        yield
    except OSError as error:
        remedy = "Choose a folder that exists and that you may write to."
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            + _WRITING_REMEDIES.get(error.errno or 0, remedy)
        ) from None


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def saved(text: Text, path: PathLike | None) -> Text:
    """`text`, which is also written to `path` if one is given."""
    if path is not None:
        write_text(path, text)
    return text


def _is_device(path: PathLike) -> bool:
    """A pipe or /dev/null is written in place, never replaced."""
    target = as_path(path)
    return target.exists() and not (target.is_file() or target.is_dir())


@contextmanager
def _draft(path: PathLike) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise InputError(f"Cannot write {path}: it is a link that leads to itself. Remove it.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    with tempfile.TemporaryDirectory(prefix=".cmp-", dir=target.parent) as folder:
        yield Path(folder) / target.name
