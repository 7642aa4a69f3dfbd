"""The formats, in the order in which they are tried."""

from cytojax.errors import InputError
from cytojax.traces import limits
from cytojax.traces.curves import Rows
from cytojax.traces.formats import (
    cytosim,
    headerless,
    imagej,
    jfilament,
    matlab,
    ridge,
    soax,
    store,
    tidy,
    trackmate,
    trackmate_xml,
    tsoax,
)
from cytojax.traces.sources import Source

# The trackers' own tables come before the general one, which would take them too.
_FORMATS = (
    store,
    matlab,
    imagej,
    trackmate_xml,
    trackmate,
    ridge,
    tsoax,
    soax,
    cytosim,
    tidy,
    jfilament,
    headerless,
)
_TAKE_COLUMNS = (tidy, headerless)
_ADVICE = {
    b"\xd0\xcf\x11\xe0": "It is an old or password-protected Office file: save it as .xlsx or CSV.",
    b"PK\3\4": "It is a zip with no ROIs, or a spreadsheet but not .xlsx: unpack it, or save it as CSV.",
    b"\x1f\x8b": "It is compressed: unpack it.",
    b"\x93NUMPY": "It is a NumPy array: load it in Python, and pass it to read_traces.",
    **dict.fromkeys(
        (b"II*\0", b"MM\0*", b"\x89PNG", b"\xff\xd8\xff"), "It is an image: trace its filaments first."
    ),
}


def read_rows(source: Source) -> tuple[Rows, str, bool] | None:
    """The points, the format's name, and whether named columns apply. None if the source is to be skipped."""
    if not source.optional and not source.folder:
        limits.check_bytes(source.size)
    for reader in _FORMATS:
        if reader.recognises(source):
            rows = reader.read(source)
            return rows, rows.format or reader.NAME, reader in _TAKE_COLUMNS
    if source.optional:
        return None
    if source.size == len(source.start) and not "".join(source.head or ["?"] * source.size).strip():
        raise InputError("the file is empty.")
    raise InputError(not_recognised(source.start))


def not_recognised(start: bytes = b"") -> str:
    advice = next((text for mark, text in _ADVICE.items() if start.startswith(mark)), None)
    known = "".join(f"\n  - {reader.DESCRIPTION}" for reader in reversed(_FORMATS))
    return "the format is not recognised. " + (advice or f"Save the traces as one of these:{known}")
