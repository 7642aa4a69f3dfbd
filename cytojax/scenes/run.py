"""The `run` command."""

import dataclasses
import math

from cytojax.scenes import values as v
from cytojax.scenes.events import Event
from cytojax.scenes.operations import Run
from cytojax.scenes.problems import SceneError, quoted, unsupported
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Command, Text

_SOLVE = v.choice({"1 on auto 2": True, "0 off": False}, "horizontal flux force half uniaxial onlyX 3 4 5 6")


def _frames(value: Text) -> int:
    # In old scenes a minus sign asks for the first state too, which is always kept here.
    return v.whole(dataclasses.replace(value, text=value.text.strip().lstrip("-")))


def read_run(command: Command, scope: Scope) -> tuple[Run, list[Event]]:
    """The run, and in old scenes an event that lasts as long."""
    (count, words), where, simul = v.count_and_words(command), command.where, scope.simul
    options = scope.options(command.block, where)
    is_old_spelling = words[:1] == ["simul"] and len(words) <= 2
    if simul and not is_old_spelling and words not in ([], ["*"], ["all", "simul"], [simul.name]):
        raise SceneError(where, f"Expected `run 100 {simul.name}`, but found {quoted(' '.join(words))}.")
    steps = options.get("nb_steps", v.whole, 1 if count is None else count)
    if count not in (None, steps):
        raise SceneError(where, f"`run {count}` and its `nb_steps` differ. Keep one.")
    duration = options.get("duration", v.non_negative, None)
    if duration is not None and simul and simul.values:
        steps = math.floor(duration / simul["time_step"] * (1 + 1e-9))
    if found := options.find("nb_frames[1]"):
        raise unsupported(found.where, "A command at each frame", "Write it in a `repeat`, between runs.")
    events = []
    if (rate := options.get("event", v.non_negative, None)) is not None:
        events.append(Event(dataclasses.replace(options.get("event[1]", v.verbatim), key=""), rate))
    for key in ("prune", "binary"):
        options.find(key)
    frames, solve = options.get("nb_frames", _frames, 0), options.get("solve", _SOLVE, True)
    options.finish("`run`")
    return Run(steps, min(frames, steps), solve, where.line), events
