"""Copy the figures that the manual shows from the pages that questions.py wrote."""

import argparse
import base64
import re
from pathlib import Path

# Each image's page, and its place among that page's figures.
IMAGES = {
    "hazard": ("fit/report.html", 0),
    "aging_rate": ("fit/report.html", 2),
    "hierarchy": ("hierarchy/hierarchy.html", 0),
    "surface": ("surface/surface.html", 0),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="?", default=Path("out/questions"))
    pages = parser.parse_args().pages
    for name, (page, place) in IMAGES.items():
        image = re.findall(r'base64,([^"]+)', (pages / page).read_text())[place]
        (Path(__file__).parents[1] / f"docs/images/{name}.png").write_bytes(base64.b64decode(image))
