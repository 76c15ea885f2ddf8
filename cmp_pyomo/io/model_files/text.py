"""The text of a model file, however it was packed and saved."""

import codecs
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePath

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import MAX_BYTES, PathLike, as_path, read_bytes

_FORMATS = {
    ".lp": ".lp",
    ".ilp": ".lp",
    ".rlp": ".lp",
    ".mps": ".mps",
    ".rew": ".mps",
    ".qps": ".mps",
}
_PACKINGS = (".gz", ".bz2", ".xz", ".zip")
_BLOCK = 1 << 18
"""So many characters are split at a time, so that the pieces stay in the processor's cache."""


def format_of(name: PathLike) -> str | None:
    """ ".lp" or ".mps", by the suffix before any packing."""
    plain = as_path(name).name.lower()
    for packing in _PACKINGS:
        plain = plain.removesuffix(packing)
    return _FORMATS.get(PurePath(plain).suffix)


def model_text(path: PathLike) -> tuple[str, str]:
    """The file's format and its text."""
    suffix = format_of(path)
    unknown = InputError(
        f"Cannot tell the format of {path}. Give a .mps, .lp or .ilp file (or .gz, .bz2, .xz or "
        ".zip of one), or a Pyomo model as a .py file."
    )
    if suffix is None and as_path(path).suffix.lower() != ".zip":
        raise unknown
    content = read_bytes(path)
    try:
        if content.startswith(b"\xfd7zXZ\x00"):
            with lzma.open(io.BytesIO(content)) as stream:
                content = stream.read(MAX_BYTES + 1)
        elif content.startswith(b"PK") and (suffix is None or content[2:4] == b"\x03\x04"):
            suffix, content = _only_model(path, content, suffix)
    except InputError:
        raise
    # zipfile tells of a password by a RuntimeError, and of some damage by a ValueError.
    except (
        EOFError, OSError, RuntimeError, ValueError, lzma.LZMAError, zipfile.BadZipFile, zlib.error
    ) as error:  # fmt: skip
        raise InputError(f"Cannot unpack {path} ({error}). Unpack it, or get it again.") from None
    if suffix is None:
        raise unknown
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} holds more than {MAX_BYTES:,} bytes. Give a smaller file.")
    return suffix, decoded(content)


def _only_model(path: PathLike, content: bytes, suffix: str | None) -> tuple[str | None, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # macOS adds a hidden twin of each file.
        files = [name for name in archive.namelist() if not PurePath(name).name.startswith(".")]
        models = [name for name in files if PurePath(name).suffix.lower() in _FORMATS]
        if not models and suffix and len(files) == 1:
            models = files
        if len(models) != 1:
            listed = f" ({', '.join(models[:5])})" if models else ""
            raise InputError(
                f"{path} holds {len(models)} .lp or .mps files{listed}. Unpack it, and give one."
            )
        with archive.open(models[0]) as stream:
            return format_of(models[0]) or suffix, stream.read(MAX_BYTES + 1)


def decoded(content: bytes) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def blocks(text: str) -> Iterator[str]:
    """`text` in runs of whole lines. The line end between two runs is left out."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]
