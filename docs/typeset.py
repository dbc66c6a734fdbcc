"""A hook of MkDocs that turns formulas into MathML, so that a page needs no script to show them."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_page_content(page_html: str, **_: Any) -> str:
    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        mathml = convert(html.unescape(found[2]), display=display)
        return f"<p>{mathml}</p>" if display == "block" else mathml

    return _FORMULA.sub(typeset, page_html)
