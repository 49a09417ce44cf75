"""A report in a real browser, wide and narrow."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import jfrail

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MEASURE = """<script>onload = () => document.body.innerText = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    title: page.querySelector("h1").innerText,
    answer: page.querySelector("section").innerText,
    cards: [...page.querySelectorAll(".cards details")].map(card => {
      card.querySelector("summary").click();
      const figure = card.querySelector("svg"), dots = figure.querySelector(".dots").getBBox();
      const overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
      return [card.querySelector("h3").innerText, figure.getBoundingClientRect().width, dots.width, overflow];
    }),
    images: [...page.querySelectorAll("section img")].map(i => [i.naturalWidth, i.width, i.x]),
  })))</script>"""


def measured(folder, widths):
    """What MEASURE finds in the folder's report, at each of these widths."""
    report = html.escape((folder / "report.html").read_text())
    # Frames, because a headless window is never narrower than 500 pixels.
    frames = "".join(f'<iframe width={width} height=900 srcdoc="{report}"></iframe>' for width in widths)
    page = folder / "frames.html"
    page.write_text(f"<body>{frames}{MEASURE}")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    if os.name == "posix" and os.getuid() == 0:
        # Chromium's sandbox cannot start as root.
        flags.append("--no-sandbox")
    command = [BROWSER, *flags, f"--user-data-dir={folder}/profile", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    body = re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1]
    return json.loads(html.unescape(body))


@pytest.mark.skipif(not BROWSER, reason="Needs Chromium or Chrome on the PATH.")
def test_a_report_fits_a_desk_and_a_phone(cohorts, tmp_path):
    counts = cohorts.copy()
    counts.attrs = {"title": "<i>Simulated</i>"}
    jfrail.write_results(jfrail.fit(counts, by="replicate", method="mle"), tmp_path)
    wide, narrow = measured(tmp_path, widths=(1200, 360))
    for page, columns in ((wide, 2), (narrow, 1)):
        assert page["overflow"] == 0
        assert page["title"].startswith("<i>Simulated</i>")
        assert page["answer"].startswith("The rate of aging")
        assert [title for title, *_ in page["cards"]] == [f"replicate {number}" for number in range(1, 6)]
        assert all(width > 250 and dots > 700 and overflow == 0 for _, width, dots, overflow in page["cards"])
        assert len(page["images"]) > 5
        assert all(stored > 0 and drawn > 300 for stored, drawn, _ in page["images"])
        assert len({left for *_, left in page["images"]}) == columns
