"""Figures for papers: each in a file of its own, and their captions in one more."""

import re
from collections.abc import Iterable

from jfrail import files
from jfrail.errors import InputError, argument, choices
from jfrail.report.plotting import Plate

FORMATS = ("pdf", "svg", "png")
_LONGEST_NAME = 80


def check_figures(folder: files.PathLike, prefix: str, file_format: str) -> None:
    """Refuse now a format that there is not, or a figure of an earlier run that has been edited since."""
    if file_format not in FORMATS:
        raise InputError(f"{argument('figures', file_format)} is no format of figures. {choices(file_format, FORMATS)}")
    written = files.check_folder(folder, [_captions_name(prefix)])
    files.check_folder(folder, [name for name in written if name.startswith(prefix) and name.endswith(file_format)])


def figure_files(plates: Iterable[Plate], prefix: str, file_format: str, caution: str = "") -> dict[str, bytes | str]:
    """The content of each file, by its name. That is the prefix and the plate's name, and a number if it repeats."""
    from jfrail.report.canvas import for_print

    contents: dict[str, bytes | str] = {}
    captions = [f"Caution: {caution}."] if caution else []
    for plate in plates:
        name = _free_name(prefix + plate.name, file_format, taken=contents)
        contents[name] = for_print(plate, file_format)
        captions.append(f"{name}\n{plate.caption}".strip())
    if contents:
        contents[_captions_name(prefix)] = "\n\n".join(captions) + "\n"
    return contents


def _captions_name(prefix: str) -> str:
    return f"{prefix}captions.txt"


def _free_name(wanted: str, file_format: str, taken: Iterable[str]) -> str:
    """Names of parameters hold labels from users' files. Some file systems do not tell upper from lower case."""
    stem = re.sub(r"[\W_]+", "_", wanted)[:_LONGEST_NAME].strip("_")
    taken = {name.casefold() for name in taken}
    name, count = f"{stem}.{file_format}", 1
    while name.casefold() in taken:
        count += 1
        name = f"{stem}_{count}.{file_format}"
    return name
