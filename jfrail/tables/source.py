"""From a path to text: compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from jfrail import limits
from jfrail.errors import InputError, argument

# Each compression, with the bytes that it starts with and the function that opens it.
_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTES_SAMPLED = 2000
# A file is damaged UTF-8, and no code page, if it has more valid non-ASCII characters than this for each bad byte.
_VALID_PER_BAD_BYTE = 3
# Padding, and the end-of-file character of DOS.
_TRAILING_FILLER = "\0\x1a"
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]|\\x[0-9a-f]{2}")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


class Decoded(NamedTuple):
    """A file's text, and a note if its encoding was a guess."""

    text: str
    notes: list[str]


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if it is gzip, bzip2 or xz."""
    try:
        with path.open("rb") as file:
            content = _read_within_limit(str(path), file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return decompressed(str(path), content)


def decompressed(name: str, content: bytes) -> bytes:
    for compression, (start, open_compressed) in _COMPRESSIONS.items():
        if re.match(start, content):
            try:
                return _read_within_limit(name, open_compressed(io.BytesIO(content)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(f"{name} is a damaged {compression} file. Download or compress it again.") from None
    return content


def _read_within_limit(name: str, file: io.BufferedIOBase) -> bytes:
    # One byte beyond the limit shows that a file is too large, without unpacking all of it.
    content = file.read(limits.FILE_BYTES + 1)
    require_small(name, len(content))
    return content


def require_small(name: str, unpacked_bytes: float) -> None:
    if unpacked_bytes > limits.FILE_BYTES:
        mebibytes = limits.FILE_BYTES // 2**20
        raise InputError(f"{name} holds more than the limit of {mebibytes} MiB once unpacked. Split it.")


def decode(path: Path | str, content: bytes, encoding: str | None = None) -> Decoded:
    """The text with plain line ends. An encoding that the bytes show overrides the one that was given."""
    stated = _evident_encoding(content) or encoding
    notes: list[str] = []
    try:
        text = content.decode(stated or "utf-8")
    except LookupError:
        raise InputError(
            f"'{encoding}' is no encoding. Try {argument('encoding', 'cp1250')}, cp1251 or cp1252."
        ) from None
    except UnicodeError:
        if stated:
            raise InputError(f"{path} is not valid {stated} text. Save it as UTF-8.") from None
        text, notes = _decode_by_guess(path, content)
    text = text.rstrip(_TRAILING_FILLER)
    _require_text(path, text)
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), notes)


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 where many bytes are zero."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_BYTES_SAMPLED]
    if sample.count(0) <= len(sample) / 4:
        return None
    # UTF-16 writes an ASCII character as its own byte and a zero, whose place gives the byte order.
    zeros_first = sample[::2].count(0)
    zeros_second = sample[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _decode_by_guess(path: Path | str, content: bytes) -> Decoded:
    """Read bytes that are not valid UTF-8, either as UTF-8 with a few faults or as Windows-1252."""
    text = content.decode("utf-8", errors="backslashreplace")
    valid_characters = len(_NOT_ASCII.findall(text))
    bad_bytes = text.count("\\x")
    if valid_characters > _VALID_PER_BAD_BYTE * bad_bytes:
        return Decoded(text, [f"{path} is UTF-8 but for a few bytes, which appear in labels as \\xNN."])
    # Code pages agree on digits and separators, so a wrong guess can change only the spelling of labels.
    text = content.decode("cp1252", errors="backslashreplace")
    return Decoded(
        text, [f"{path} is not UTF-8 and was read as Windows-1252. If labels look wrong, give {argument('encoding')}."]
    )


def alike_but_for_encoding(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two of these distinct labels that are the same without their bad bytes and their characters beyond ASCII."""
    seen: dict[str, str] = {}
    for label in labels:
        rest = _BEYOND_ASCII.sub("", label).strip().casefold()
        # Words in another alphabet leave nothing to compare.
        if rest in seen and any(character.isalnum() for character in rest):
            return seen[rest], label
        seen[rest] = label
    return None


def _require_text(path: Path | str, text: str) -> None:
    control = _CONTROL.search(text)
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not a text file: line {line} holds the control character {control.group()!r}. "
            "Remove it, or save the table as CSV or xlsx."
        )
