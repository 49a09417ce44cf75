"""Does reading grow linearly? Sweden's two HMD files, and the same with their years repeated ten times."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import Row, warm

import jfrail


def _repeated(path: Path, times: int, folder: Path) -> Path:
    *head, body = path.read_text().split("\n", 3)
    years = re.compile(r"^ *(\d{4})", re.MULTILINE)
    copies = (years.sub(lambda year, k=k: str(int(year[1]) + 300 * k), body) for k in range(times))
    (folder / path.name).write_text("\n".join([*head, *copies]))
    return folder / path.name


def rows(data: Path) -> Iterator[Row]:
    paths = [data / f"hmd/SWE.{name}_1x1.txt" for name in ("Deaths", "Exposures")]
    with tempfile.TemporaryDirectory() as folder:
        longer = [_repeated(path, 10, Path(folder)) for path in paths]
        (short, one), (long, ten) = (warm(lambda pair=pair: jfrail.read_counts(*pair)) for pair in (paths, longer))
    assert len(ten) == 10 * len(one)
    yield Row(f"Reading ten countries, {len(ten):,} cells", f"{long:.1f} s", f"one, {short:.2f} s", long / short)
