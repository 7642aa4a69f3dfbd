"""Users' names in CSV files, written so that a spreadsheet shows them and does not run them."""

import re

_FORMULA = re.compile(r"'*\s*([=+\-@＝＋－＠#%]|//)|'*[\t\r\n]")


def guarded(text: str) -> str:
    """The text, after an apostrophe if it would be taken for a formula or a comment."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """The text that `guarded` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
