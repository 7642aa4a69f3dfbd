"""Writing to the terminal, so that users' text is shown and never interpreted."""

import io
import sys
import unicodedata

from rich.console import Console

BACKENDS = {"kernels": "compiled kernels", "jax": "pure JAX"}
_ASCII = {"µ": "u", "²": "^2", "³": "^3", "°": "", "…": "...", "×": "x"}


def tolerate_any_encoding() -> None:
    """Escape what a stream cannot encode, also in what the option parser prints."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def console(*, stderr: bool = False) -> Console:
    """A console that finds no markup, emoji codes or highlights in text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str, encoding: str) -> str:
    """One line of text, with control characters and what the encoding lacks spelled out."""
    return "".join(_printable(character, encoding) for character in text)


def _printable(character: str, encoding: str) -> str:
    if character.isprintable() or unicodedata.category(character) == "Zs":
        try:
            character.encode(encoding)
        except UnicodeEncodeError:
            return _ASCII.get(character, ascii(character)[1:-1])
        return character
    return ascii(character)[1:-1]


def tell(kind: str, message: str) -> None:
    """Print a note, a warning or an error on stderr."""
    encoding = sys.stderr.encoding or "utf-8"
    lines = [printable(line, encoding) for line in message.split("\n")]
    print(f"{kind}: " + "\n".join(lines), file=sys.stderr)
