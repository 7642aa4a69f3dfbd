"""Reading a scene."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from cytojax.checks import one_of
from cytojax.errors import InputError
from cytojax.scenes.classes.definitions import Definitions, Overrides
from cytojax.scenes.classes.scope import Scope
from cytojax.scenes.commands.interpreter import Interpreter, file_name
from cytojax.scenes.language import syntax
from cytojax.scenes.language.files import Companions, plain, read_text
from cytojax.scenes.language.problems import Problems, SceneError
from cytojax.scenes.language.syntax import Text
from cytojax.scenes.scene import Operation, Scene

Noise = Literal["plain", "balanced"]

_DIMS = {"2": 2, "3": 3}


def load_scene(
    path: str | os.PathLike[str],
    *,
    dim: int | None = None,
    noise: Noise = "plain",
    set: Mapping[str, Any] | None = None,
    strict: bool = False,
) -> Scene:
    """Read and check a Cytosim `.cym` file. `scene.system()` then gives its `System`.

    Args:
        dim: 2 or 3. By default the scene's, or else 2.
        noise: `"plain"` gives what Cytosim gives. `"balanced"` samples equilibrium at any time step.
        set: values that replace the scene's, by address, as in `{"kinesin:unloaded_speed": 0.6}`.
        strict: make errors of the warnings, such as that for a misspelt key.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_scene() takes the path of a .cym file, not {path!r}.")
    files = Companions(Path(path).parent, {})
    return _scene(read_text(Path(path)), os.fspath(path), files, dim, noise, set, strict)


def scene_from_text(
    text: str,
    name: str = "scene",
    *,
    dim: int | None = None,
    noise: Noise = "plain",
    set: Mapping[str, Any] | None = None,
    strict: bool = False,
    files: Mapping[str, str] | None = None,
) -> Scene:
    """The same from text. It reads no file: `files` holds the text of those that the scene names."""
    return _scene(text, name, Companions(None, files or {}), dim, noise, set, strict)


def _checked(source: Text, scope: Scope, definitions: Definitions) -> Interpreter:
    interpreter = Interpreter(scope, definitions, checking=True)
    try:
        for _ in interpreter.operations(source):
            pass
    except SceneError as error:
        scope.problems.add(error)
    return interpreter


def _dialect(source: Text, files: Companions | None) -> tuple[int | None, bool]:
    """The scene's `dim`, and whether it is old. Both bear on commands that may come before they are told."""
    dim, old = None, bool(re.search(r"\bgeometry\s*=", source.text))
    # The full reading reports any error, with all the others.
    with contextlib.suppress(SceneError):
        for command in syntax.commands(source):
            if command.words[:2] == ("set", "simul") and command.block:
                given = {key: value.text.strip() for key, _, value in syntax.settings(command.block)}
                dim = _DIMS.get(given.get("dim", given.get("dimension", "")), dim)
            elif command.words[:1] == ("read",) and files and files.exists(file_name(command)):
                inner_dim, inner_is_old = _dialect(files.read(file_name(command)), None)
                dim, old = dim or inner_dim, old or inner_is_old
    return dim, old


def _scene(
    text: str,
    name: str,
    files: Companions,
    dim: int | None,
    noise: str,
    values: Mapping[str, Any] | None,
    strict: bool,
) -> Scene:
    one_of("dim", dim, (2, 3, None))
    one_of("noise", noise, ("plain", "balanced"))
    if not isinstance(values, Mapping | None):
        raise InputError(f"`set` takes values by address, as in {{'actin:rigidity': 0.1}}, not {values!r}.")
    source, values = plain(text, name), dict(values or {})
    own_dim, old = _dialect(source, files)
    asked = [str(value).strip() for address, value in values.items() if str(address).split(":")[-1] == "dim"]
    dim = dim or _DIMS.get("".join(asked)) or own_dim or 2
    problems, overrides = Problems(strict=strict), Overrides(values, name)
    checked = _checked(source, Scope(dim, old, noise, problems), Definitions(overrides, files))
    if not problems.errors:
        overrides.finish(problems)
    problems.settle()
    simul, kept = checked.scope.simul, files.kept()
    assert simul is not None

    def operations() -> Iterator[Operation]:
        scope = Scope(dim, old, noise, Problems(strict=False))
        return Interpreter(scope, Definitions(Overrides(values, name), kept), checking=False).operations(
            source
        )

    return Scene(
        text,
        name,
        kept.texts,
        dim,
        noise,
        simul["random_seed"] or None,
        int(checked.totals["steps"]),
        operations,
    )
