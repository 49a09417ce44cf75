"""Files inside other files: the members of a zip archive, and paths that lead into one."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from jfrail.errors import InputError, argument, choices, listing
from jfrail.tables import source
from jfrail.tables.formats import kinds
from jfrail.tables.layout import folded

_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
# Python's zipfile raises all of these for a damaged archive.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, RuntimeError)
_PARTS_OF_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_PARTS_OF_A_DOCUMENT = {"word/document.xml", "ppt/presentation.xml"}
_DOCUMENTATION = re.compile(r"(read_?me|licen[cs]e)(\.\w+)?|.*\.(pdf|html?|md|docx?)", re.IGNORECASE)
_MOST_MEMBERS_SHOWN = 48
_ENCRYPTED_BIT = 0x1


class Opened(NamedTuple):
    """A file's `name` in messages, its unpacked `content`, and the `member` that is still to be found in it."""

    name: str
    content: bytes
    member: str | None


def open_file(path: Path, member: str | None, *, within: str | None = None) -> Opened:
    """A file, or one of its members if it is a zip archive. `within` is a member that the path itself named."""
    content = source.read_bytes(path)
    archive = _as_archive(str(path), content)
    if archive is None:
        return Opened(str(path), content, within or member)
    entries = {entry.filename: entry for entry in archive.infolist() if _is_a_file_of_the_user(entry)}
    wanted = within or member
    tables = [name for name in entries if not _DOCUMENTATION.fullmatch(PurePosixPath(name).name)]
    chosen = choose_member(entries if wanted or not tables else tables, wanted, str(path))
    name = f"{path}/{chosen}"
    content = _extract(archive, entries[chosen], name)
    if _as_archive(name, content) is not None:
        raise kinds.unreadable(name, "a zip archive inside another", "Unpack the outer one.")
    return Opened(name, content, member if within else None)


def _as_archive(name: str, content: bytes) -> zipfile.ZipFile | None:
    """None for any other file. A workbook is a zip archive too, but is not taken for one."""
    if not content.startswith(_ZIP_STARTS):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except ZIP_ERRORS:
        raise InputError(f"{name} is no readable workbook or zip archive. Download or save it again.") from None
    if _PARTS_OF_A_DOCUMENT.intersection(archive.namelist()):
        raise kinds.unreadable(name, "a Word or PowerPoint document", "Copy its table into a spreadsheet.")
    return None if _PARTS_OF_A_WORKBOOK.intersection(archive.namelist()) else archive


def split_path(path: Path) -> tuple[Path, str | None]:
    """The file in a path such as `SWE.zip/Deaths_1x1.txt`, and the member that follows it, if any."""
    try:
        file = next((parent for parent in path.parents if parent.is_file()), None)
    except OSError:
        # Reading the path will say what is wrong with it.
        file = None
    if file is None:
        return path, None
    return file, path.relative_to(file).as_posix()


def choose_member(members: Collection[str], wanted: str | None, owner: str) -> str:
    """The member that is `wanted`, by its whole path or its last parts, or else the only one."""
    if not members:
        raise InputError(f"{owner} holds no table.")
    if wanted in members:
        return str(wanted)
    found = list(members)
    if wanted is not None:
        tail = _as_tail(wanted)
        # The Human Mortality Database may put the country first, as in SWE.Deaths_1x1.txt.
        found = [name for name in members if _as_tail(name).endswith(tail)] or [
            name for name in members if _as_tail(name).endswith(f".{tail[1:]}")
        ]
    if not found:
        raise InputError(f"{owner} has no member '{wanted}'. {choices(wanted, members)}")
    if len(found) > 1:
        raise InputError(
            f"{owner} holds {listing(found, most=_MOST_MEMBERS_SHOWN)}. "
            f"Name one with {argument('member')}, or in the path, as in {owner}/{found[0]}"
        )
    return found[0]


def _as_tail(path: str) -> str:
    return "/" + folded(path).replace("\\", "/")


def _is_a_file_of_the_user(entry: zipfile.ZipInfo) -> bool:
    """Not a folder, and not one of the hidden files that macOS adds."""
    path = PurePosixPath(entry.filename)
    is_hidden = "__MACOSX" in path.parts or path.name.startswith(".")
    return bool(path.name) and not entry.is_dir() and not is_hidden


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> bytes:
    source.require_small(name, entry.file_size)
    if entry.flag_bits & _ENCRYPTED_BIT:
        raise InputError(f"{name} is protected by a password. Unpack it first.")
    try:
        with archive.open(entry) as file:
            content = file.read(entry.file_size)
    except NotImplementedError:
        raise InputError(f"{name} is compressed by a method that jfrail lacks. Unpack it first.") from None
    except ZIP_ERRORS:
        raise InputError(f"{name} is damaged in its zip archive. Download or compress it again.") from None
    return source.decompressed(name, content)
