"""The site's mathematics. `mkdocs.yml` names this file."""

import html
import re
from typing import Any

from math_core import LatexToMathML

# What the extension `arithmatex` makes of `$...$` and `$$...$$`.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

_converter = LatexToMathML()


def on_page_content(content: str, **_: Any) -> str:
    """Turn formulas into MathML, which browsers draw with no script. One that is not valid stops the build."""
    return _FORMULA.sub(_as_mathml, content)


def _as_mathml(formula: re.Match[str]) -> str:
    tag, latex = formula.groups()
    mathml = _converter.convert_with_local_state(html.unescape(latex), displaystyle=tag == "div")
    return f'<{tag} class="formula">{mathml}</{tag}>'
