"""Finding or making the store of a run, without losing anything that is already there."""

import dataclasses
import os
import warnings
from pathlib import Path

import jax

from cytojax.errors import CytojaxWarning, InputError
from cytojax.runs.report_files import ReportFolder, report_files
from cytojax.runs.settings import Request, Settings
from cytojax.runs.store import store
from cytojax.scenes.scene import Scene


@dataclasses.dataclass(frozen=True)
class Plan:
    """A store that is ready to run. `steps` are each member's, and reports go to `folder`."""

    path: Path
    folder: Path
    settings: Settings
    steps: list[int]
    resumed: bool


def prepare(request: Request, out: Path | None, folder: Path, *, resume: bool, overwrite: bool) -> Plan:
    if resume and overwrite:
        raise InputError("A run can either --resume or --overwrite. Give only one of them.")
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder} for the reports. Create it, or choose another.")
    path = _default_path(request.scene, folder, latest=resume or overwrite) if out is None else out
    exists = _check_path(path, request.scene, folder, resume=resume, overwrite=overwrite)
    before = store.read_settings(path) if exists and resume else None
    with jax.enable_x64(True):
        settings, scene, steps = (request.continuing(before, path) if before else request).resolve()
    if before:
        if (settings.scene, settings.scene_files) != (before.scene, before.scene_files):
            raise InputError(
                f"{request.scene} is not the scene that {path} was begun with, whose text is in its "
                "attribute `scene`. Resume with that, or start again with --overwrite."
            )
        return Plan(path, folder, before, steps, resumed=True)
    old_reports = _old_reports(scene, request.scene, path, folder, settings.members, overwrite=overwrite)
    try:
        if exists:
            store.remove(Path(os.path.realpath(path)))
        for report in old_reports if overwrite else []:
            report.unlink(missing_ok=True)
        store.create(Path(os.path.realpath(path)), settings)
    except OSError as error:
        raise InputError(f"{path} cannot be made ({error.strerror}). Choose another --out.") from None
    return Plan(path, folder, settings, steps, resumed=False)


def _default_path(scene: Path, folder: Path, *, latest: bool) -> Path:
    """The first free name among SCENE.zarr, SCENE-2.zarr and so on, or the `latest` one in use."""
    names = [folder / f"{scene.stem}.zarr"]
    while os.path.lexists(names[-1]):
        names.append(folder / f"{scene.stem}-{len(names) + 1}.zarr")
    return names[-2] if latest and len(names) > 1 else names[-1]


def _check_path(path: Path, scene: Path, folder: Path, *, resume: bool, overwrite: bool) -> bool:
    """Whether a result is there already."""
    real = Path(os.path.realpath(path))
    if any(Path(os.path.realpath(kept)).is_relative_to(real) for kept in (scene, folder)):
        raise InputError(
            f"--out {path} holds the scene or the working folder. Name a new one, like run.zarr."
        )
    if not real.parent.is_dir():
        raise InputError(f"--out {path}: there is no folder {path.parent}. Create it, or choose another.")
    if not real.exists() or (real.is_dir() and not any(real.iterdir())):
        return False
    store.read_attributes(path)
    if not resume and not overwrite:
        raise InputError(
            f"{path} already exists. Go on with it by --resume, replace it by --overwrite, or choose another "
            "--out."
        )
    return True


def _old_reports(
    scene: Scene, source: Path, path: Path, folder: Path, members: int, *, overwrite: bool
) -> list[Path]:
    """The report files that exist already. Refuses those that the run must not write."""
    files, found = report_files(scene.operations()), []
    for member in range(members):
        reports = ReportFolder(folder, path, member, members)
        for file, replaces in files.items():
            if (name := reports.name(file)) is None or not (target := reports.path(name)).exists():
                continue
            if target.samefile(source):
                raise InputError(f"The report {name} is the scene itself. Report to another name.")
            if replaces and not overwrite:
                raise InputError(
                    f"{target} already exists, and the scene's report would replace it. Move it away, run in "
                    "another folder, or add --overwrite."
                )
            found.append(target)
    if found and not overwrite:
        more = f" and {len(found) - 1} more report(s) exist" if found[1:] else " exists"
        warnings.warn(
            f"{found[0]}{more} already. This run adds to the end, as in Cytosim; --overwrite starts anew.",
            CytojaxWarning,
            stacklevel=1,
        )
    return found
