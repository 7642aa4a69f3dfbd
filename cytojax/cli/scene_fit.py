"""`cytojax fit --scene --free`: traces and a scene in, the scene's parameters out."""

import json
import os
import sys
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cytojax.cli.common import BACKENDS, Noise, save_figure, tell
from cytojax.cli.tables import _cells, _print_table
from cytojax.errors import CytojaxWarning, InputError
from cytojax.inference.model.free import Free
from cytojax.traces.traces import Traces

if TYPE_CHECKING:
    from cytojax.inference.model.result import ModelFit

SceneOption = Annotated[
    Path | None, typer.Option("--scene", metavar="FILE", help="Fit the --free parameters of this .cym scene.")
]
FreeOption = Annotated[
    list[str] | None,
    typer.Option("--free", metavar="NAME:KEY[=LOW..HIGH]", help="A parameter of --scene to fit. Repeatable."),
]
FibersOption = Annotated[
    str | None, typer.Option("--fibers", metavar="NAME", help="The fibers of --scene that were traced.")
]
UnorientedOption = Annotated[
    bool, typer.Option("--unoriented", help="For --scene: the traces may start at either end of a fiber.")
]
MembersOption = Annotated[
    int | None,
    typer.Option("--members", min=1, metavar="N", help="The runs of --scene that the result rests on."),
]
CheckpointOption = Annotated[
    Path | None,
    typer.Option("--checkpoint", metavar="FILE", help="For --scene: save progress here, and resume from it."),
]


@dataclass(frozen=True)
class SceneOptions:
    scene: Path | None
    free: list[str] | None
    fibers: str | None
    unoriented: bool
    members: int | None
    checkpoint: Path | None
    dim: int | None
    noise: Noise | None

    def check(self, **thermal: object) -> None:
        """Refuse what would be ignored. `thermal` holds the rigidity fit's options, None if not given."""
        if self.scene is None:
            if given := [name for name, value in vars(self).items() if value]:
                raise InputError(f"--{given[0]} is for fitting a scene. Name that with --scene MODEL.cym.")
            return
        if not self.free:
            raise InputError("--scene needs the parameters to fit, as in --free microtubule:rigidity.")
        if given := [name.replace("_", "-") for name, value in thermal.items() if value is not None]:
            raise InputError(
                f"--{given[0]} has no use with --scene, which sets the model and the start. Leave it out."
            )
        self.parameters()

    def parameters(self) -> dict[str, Free]:
        found: dict[str, Free] = {}
        for text in self.free or ():
            address, bounded, bounds = (part.strip() for part in text.partition("="))
            if address in found:
                raise InputError(f"--free {address} is given twice. Name it once.")
            try:
                low, high = (
                    (float(end) if end.strip() else None for end in bounds.split(".."))
                    if bounded
                    else (None, None)
                )
                found[address] = Free(low, high)
            except ValueError:
                raise InputError(
                    f"--free {text}: write bounds as {address}=LOW..HIGH, the lower first. The start is the "
                    "scene's value."
                ) from None
        return found


def fit_scene(
    traces: Traces,
    options: SceneOptions,
    *,
    exposure: float | None,
    seed: int,
    as_json: bool,
    plot: Path | None,
    overwrite: bool,
) -> None:
    from cytojax.cli.scene_model import scene_model
    from cytojax.inference.model.camera import Camera
    from cytojax.inference.model.experiment import Experiment
    from cytojax.inference.model.fit import fit_model
    from cytojax.runs.compile_cache import dedicate_process
    from cytojax.scenes.load import load_scene
    from cytojax.simulation.spread import cores

    # The members are threads of this process, and XLA runs them all on its own pool of this size.
    os.environ.setdefault("PJRT_NPROC", str(cores()))
    dedicate_process()
    free, checkpoint = options.parameters(), options.checkpoint and os.path.expanduser(options.checkpoint)
    noise: Any = (options.noise or Noise.plain).value
    scene = load_scene(os.path.expanduser(options.scene or ""), dim=options.dim, noise=noise)
    found = scene_model(scene, list(free), traces.time)
    if traces.time is None:
        tell("Note", f"The traces are snapshots, and are compared with the scene's end, at {found.end:g} s.")
    experiment = Experiment(
        found.model,
        traces,
        camera=Camera(exposure=exposure or 0.0, oriented=not options.unoriented),
        fibers=options.fibers,
        times=found.end if traces.time is None else None,
        mechanics=found.mechanics,
    )
    report = partial(tell, "Progress")
    fit = fit_model(
        experiment, free, members=options.members, seed=seed, checkpoint=checkpoint, progress=report
    )
    advice = found.advice({name: value.estimate for name, value in fit.parameters.items()})
    for text in advice:
        warnings.warn(text, CytojaxWarning, stacklevel=1)
    if as_json:
        cautions = list(dict.fromkeys([*traces.notes, *fit.warnings, *advice]))
        json.dump(fit.to_dict() | {"warnings": cautions}, sys.stdout, indent=2, allow_nan=False)
        print()
    else:
        _print_fit(fit)
    if plot is not None:
        from cytojax.plot.model_fit import plot_model_fit

        save_figure(plot_model_fit(fit), plot, overwrite=overwrite)


def _print_fit(fit: "ModelFit") -> None:
    names = list(fit.parameters)
    _print_table(
        f"Fit by {fit.method}, in {len(fit.loss)} round(s) on {BACKENDS[fit.backend]}. "
        "Units are µm, s and pN",
        ["parameter", "estimate", "95% interval"],
        [[name, *_cells(value)] for name, value in (fit.parameters | fit.noise).items()],
    )
    if len(names) > 1:
        print()
        _print_table(
            "Correlations of the errors",
            ["parameter", *map(str, range(1, len(names)))],
            [
                [f"{row + 1} {name}", *(f"{value:.2f}" for value in fit.correlations[row, :row])]
                for row, name in enumerate(names)
            ],
        )
