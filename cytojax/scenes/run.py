"""The `run` command."""

import dataclasses
import math

from cytojax.scenes import values as v
from cytojax.scenes.operations import Run
from cytojax.scenes.problems import SceneError, quoted, unsupported
from cytojax.scenes.scope import Scope
from cytojax.scenes.syntax import Command, Text

USE_REPEAT = "Write its commands in a `repeat`, between runs."

_SOLVE = v.choice({"1 on auto 2": True, "0 off": False}, "horizontal flux force half uniaxial onlyX 3 4 5 6")


def _frames(value: Text) -> int:
    # In old scenes a minus sign asks for the first state too, which is always kept here.
    return v.whole(dataclasses.replace(value, text=value.text.strip().lstrip("-")))


def read_run(command: Command, scope: Scope) -> Run:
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
    for key, feature in (("event", "`event` in `run`"), ("nb_frames[1]", "A command at each frame")):
        if found := options.find(key):
            scope.problems.add(unsupported(found.where, feature, USE_REPEAT))
    for key in ("event[1]", "prune", "binary"):
        options.find(key)
    frames, solve = options.get("nb_frames", _frames, 0), options.get("solve", _SOLVE, True)
    options.finish("`run`")
    return Run(steps, min(frames, steps), solve, where.line)
