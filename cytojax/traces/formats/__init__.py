"""The formats that are read. To add one, write its reader in a file here, and list it in `_READERS`.

A reader takes a `Source`. It returns None if that is in another format, and else its points as `Rows`.
"""

from cytojax.errors import InputError
from cytojax.traces import limits
from cytojax.traces.curves import Rows
from cytojax.traces.formats import cytosim, imagej, jfilament, matlab, plain, ridge, soax, store, trackmate
from cytojax.traces.sources import Source

# In the order in which they are tried. Trackers' tables come before the plain one, which would take them.
_READERS = {
    store.read: "a .zarr folder from cytojax run",
    matlab.read: "a FIESTA or Easyworm .mat file",
    imagej.read: "an ImageJ .roi file, or a RoiSet.zip",
    trackmate.read_xml: "a session saved by TrackMate, as XML",
    trackmate.read_spots: "TrackMate's table of spots",
    ridge.read: "the results table of Ridge Detection",
    soax.read_tsoax: "a TSOAX file",
    soax.read: "a SOAX snake file",
    cytosim.read: "Cytosim's report fiber:point",
    plain.read: "a CSV or xlsx table whose header names x and y, such as filament,frame,time_s,x_um,y_um",
    jfilament.read: "a JFilament snake file",
    plain.read_headerless: "a table of numbers, with its columns named as in --columns frame,x,y",
}
_ADVICE = {
    b"\xd0\xcf\x11\xe0": "It is an old or password-protected Office file: save it as .xlsx or CSV.",
    b"PK\3\4": "It is a zip with no ROIs, or a spreadsheet but not .xlsx: unpack it, or save it as CSV.",
    b"\x1f\x8b": "It is compressed: unpack it.",
    b"\x93NUMPY": "It is a NumPy array: load it in Python, and pass it to read_traces.",
    **dict.fromkeys(
        (b"II*\0", b"MM\0*", b"\x89PNG", b"\xff\xd8\xff"), "It is an image: trace its filaments first."
    ),
}


def read_rows(source: Source) -> Rows | None:
    """The points, by the first reader that knows the format. None if an optional source has no traces."""
    if not source.optional and not source.folder:
        limits.check_bytes(source.size)
    for reader in _READERS:
        if rows := reader(source):
            return rows
    if source.optional:
        return None
    if source.size == len(source.start) and not "".join(source.head or ["?"] * source.size).strip():
        raise InputError("the file is empty.")
    raise InputError(not_recognised(source.start))


def not_recognised(start: bytes = b"") -> str:
    advice = next((text for mark, text in _ADVICE.items() if start.startswith(mark)), None)
    known = "".join(f"\n  - {description}" for description in reversed(_READERS.values()))
    return "the format is not recognised. " + (advice or f"Save the traces as one of these:{known}")
