"""Small scenes, and ways to carry them out without stepping."""

import numpy as np

from cytojax.scenes.build.world import World
from cytojax.scenes.load import scene_from_text
from cytojax.scenes.scene import Edit, Report

BASE = """set simul system { time_step = 0.01; viscosity = 0.1 }
set space cell { shape = sphere }
new cell { radius = 5 }
set fiber rod { rigidity = 2; segmentation = 1 }
set hand grip { binding = 10, 0.01; unbinding = 0.5, 3 }
set single post { hand = grip; stiffness = 100; activity = fixed }
set single tag { hand = grip; stiffness = 10 }
set couple link { hand1 = grip; hand2 = grip; stiffness = 100; diffusion = 1 }
set bead ball { }
set solid block { }
set sphere globe { point_mobility = 1 }
set aster star { stiffness = 1000, 500 }
"""
NEXT_LINE = BASE.count("\n") + 1
AS_IS = "position = 0 0; orientation = off"


def load(text, **options):
    return scene_from_text(BASE + text, "test.cym", **options)


def world_of(scene, seed=0):
    """The objects that the edits make, with no system built."""
    world, rng = World(scene.dim), np.random.default_rng(seed)
    for edit in (operation for operation in scene.operations() if isinstance(operation, Edit)):
        for action in edit.apply.args[2]:
            action(world, rng)
    return world


def made(text, **options):
    return world_of(load(text, **options))


def carried_out(scene):
    """The system after each edit, and the text of each report. Runs are skipped."""
    systems, reports = [], []
    for operation in scene.operations():
        if isinstance(operation, Edit):
            systems.append(operation.apply(systems[-1] if systems else None, np.random.default_rng(0)))
        elif isinstance(operation, Report):
            reports.append(operation.text(systems[-1]))
    return systems, reports
