"""The rows of a spreadsheet, and the sheet that holds the table."""

import io
import re
import zipfile
from collections.abc import Collection

from jfrail.errors import InputError, argument, choices, listing
from jfrail.tables import headers, source
from jfrail.tables.formats.archives import ZIP_ERRORS
from jfrail.tables.layout import Row

_DIMENSION = re.compile(rb"<(\w+:)?dimension [^>]*/>")


def read_sheet(name: str, content: bytes, known: Collection[str], wanted: str | None) -> list[Row]:
    """The sheet that is `wanted`, or the only one with `known` names or years in a header, or else the first."""
    sheets = _sheets(name, content)
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"{name} has no sheet '{wanted}' with data. {choices(wanted, sheets)}")
        return sheets[wanted]
    found = {sheet: headers.find_header(rows, known) for sheet, rows in sheets.items()}
    with_names = [sheet for sheet, header in found.items() if header.score.known_names > 0]
    with_table = with_names or [sheet for sheet, header in found.items() if header.has_years]
    if len(with_table) > 1:
        raise InputError(f"{name} has tables on the sheets {listing(with_table)}. Name one with {argument('sheet')}.")
    if with_table:
        return sheets[with_table[0]]
    return next(iter(sheets.values()), [])


def _sheets(name: str, content: bytes) -> dict[str, list[Row]]:
    from python_calamine import CalamineError  # Imported late, for a quick start.

    try:
        if not content.startswith(b"PK"):
            return _cells_by_sheet(content)
        archive = zipfile.ZipFile(io.BytesIO(content))
        source.require_small(name, sum(part.file_size for part in archive.infolist()))
        try:
            return _cells_by_sheet(content)
        except CalamineError:
            return _cells_by_sheet(_without_dimensions(archive))
    except InputError:
        raise
    except (CalamineError, *ZIP_ERRORS):
        raise InputError(f"{name} is no readable workbook. Save it again as xlsx, with no password.") from None


def _cells_by_sheet(content: bytes) -> dict[str, list[Row]]:
    """The cells of each sheet that has any."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: dict[str, list[Row]] = {}
    for name in book.sheet_names:
        # The empty area is kept so that rows have the numbers that the spreadsheet shows.
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if rows:
            sheets[name] = [list(row) for row in rows]
    return sheets


def _without_dimensions(archive: zipfile.ZipFile) -> bytes:
    """A sheet need not state its extent, and calamine refuses one that is stated as whole rows, such as 1:121."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as repaired:
        for name, part in {part.filename: part for part in archive.infolist()}.items():
            with archive.open(part) as file:
                content = file.read(part.file_size)
            if name.startswith("xl/worksheets/"):
                content = _DIMENSION.sub(b"", content, count=1)
            repaired.writestr(name, content)
    return copy.getvalue()
