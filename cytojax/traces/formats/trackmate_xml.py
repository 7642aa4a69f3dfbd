"""The XML file in which TrackMate saves a session."""

import io
import re

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows
from cytojax.traces.formats.trackmate import parse_units, tracked_spots
from cytojax.traces.limits import damage_reported
from cytojax.traces.sources import Source

NAME = "TrackMate XML"
DESCRIPTION = "a session saved by TrackMate, as XML"
_FEATURES = {"x": "POSITION_X", "y": "POSITION_Y", "z": "POSITION_Z", "time": "POSITION_T", "frame": "FRAME"}


def recognises(source: Source) -> bool:
    return any(re.search(r"<TrackMate[\s>]", line) for line in source.head[:10])


def read(source: Source) -> Rows:
    from defusedxml.ElementTree import iterparse

    spots: dict[str, list[float]] = {}
    members: dict[str, set[str]] = {}
    shown, units = None, ("", "")
    data = source.data()
    with damage_reported("TrackMate file"):
        for _, element in iterparse(io.BytesIO(data), forbid_dtd=True):
            if element.tag == "Spot":
                spots[element.attrib["ID"]] = [float(element.attrib[key]) for key in _FEATURES.values()]
                element.clear()
            elif element.tag == "Track":
                ends = {edge.attrib[end] for edge in element for end in ("SPOT_SOURCE_ID", "SPOT_TARGET_ID")}
                members[element.attrib["TRACK_ID"]] = ends
                element.clear()
            elif element.tag == "FilteredTracks":
                shown = {track.attrib["TRACK_ID"] for track in element}
            elif element.tag == "Model":
                units = element.get("spatialunits", ""), element.get("timeunits", "")
    if not members or not spots:
        raise InputError("this TrackMate session has no tracks. Link the spots, and save it again.")

    hidden = [] if shown is None else [name for name in members if name not in shown]
    source.notes.leave_out(len(hidden), "track", "that TrackMate's filters hide")
    for spot in {spot for name in hidden for spot in members.pop(name)}:
        spots.pop(spot, None)
    track = {spot: index for index, ends in enumerate(members.values()) for spot in ends}
    columns = np.array(list(spots.values())).reshape(-1, len(_FEATURES)).T
    return tracked_spots(
        dict(zip(_FEATURES, columns, strict=True)),
        np.array([track.get(spot, -1) for spot in spots], dtype=int),
        tuple(members),
        parse_units(*units),
        source.notes,
    )
