"""Differentiable cytoskeleton mechanics in JAX. Units are µm, s and pN.

The names exported here are the public interface. The modules behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cytojax.errors import CytojaxError, CytojaxWarning, FitError, InputError, SimulationError
from cytojax.forces.aster import aster
from cytojax.forces.confinement import Confinement
from cytojax.forces.energy import AbstractEnergy, Energy
from cytojax.forces.external import Clamp, Load, Pin
from cytojax.forces.links import Link, SlidingLink
from cytojax.kinetics.couples import Couples
from cytojax.kinetics.dice import Dice
from cytojax.kinetics.growth import AbstractGrowth, CappedGrowth, DynamicInstability, FiberEnd, Growth
from cytojax.kinetics.hands import AbstractHand, EndTracker, FiberSite, Hand, HandLoad, Motor, Slider, Stepper
from cytojax.kinetics.nucleation import Nucleator
from cytojax.kinetics.singles import Singles
from cytojax.numerics.precision import enable_float64
from cytojax.objects.fiber import Fibers
from cytojax.objects.places import Place, all_points, along, centre, minus_end, plus_end, point
from cytojax.objects.solid import Solids
from cytojax.objects.sphere import Spheres
from cytojax.parts import parameter
from cytojax.plot.draw import draw
from cytojax.runs.run import run_scene, run_system
from cytojax.runs.store.export import export_results
from cytojax.runs.store.results import open_results
from cytojax.scenes.load import load_scene
from cytojax.scenes.scene import Scene
from cytojax.shapes.closed import (
    BoxShape,
    CapsuleShape,
    CylinderShape,
    EllipsoidShape,
    PolygonShape,
    SphereShape,
    TorusShape,
    UprightCylinderShape,
)
from cytojax.shapes.periodic import PeriodicBox, PeriodicStrip, PeriodicTube
from cytojax.shapes.protocol import AbstractShape, random_positions
from cytojax.simulation.run import Solution, ensemble, simulate
from cytojax.simulation.status import Status
from cytojax.simulation.step import reserve, step
from cytojax.simulation.system import System
from cytojax.traces.read import read_traces
from cytojax.traces.traces import Traces

if TYPE_CHECKING:
    from cytojax.gradients.expected import ExpectedGradient, expected_gradient
    from cytojax.inference.model.camera import Camera
    from cytojax.inference.model.experiment import Experiment
    from cytojax.inference.model.fit import fit_model
    from cytojax.inference.model.parameters import Free
    from cytojax.inference.model.result import ModelFit
    from cytojax.inference.model.scene import fit_scene
    from cytojax.inference.model.summaries import Movie
    from cytojax.inference.reporting import Estimate
    from cytojax.inference.rigidity.fit import fit_rigidity
    from cytojax.inference.rigidity.log_density import ThermalDensity, thermal_log_density
    from cytojax.inference.rigidity.result import FilamentFit, RigidityFit
    from cytojax.inspection import Inspection, inspect_traces
    from cytojax.plot.fit import plot_fit
    from cytojax.plot.model_fit import plot_model_fit
    from cytojax.plot.player.player import Player, play
    from cytojax.plot.render import render

# Fitting brings in SciPy and optax, for which a run of a scene should not wait.
_LATE = {
    "ExpectedGradient": "gradients.expected",
    "expected_gradient": "gradients.expected",
    "ThermalDensity": "inference.rigidity.log_density",
    "thermal_log_density": "inference.rigidity.log_density",
    "Camera": "inference.model.camera",
    "Experiment": "inference.model.experiment",
    "fit_model": "inference.model.fit",
    "Free": "inference.model.parameters",
    "Movie": "inference.model.summaries",
    "ModelFit": "inference.model.result",
    "Inspection": "inspection",
    "inspect_traces": "inspection",
    "Estimate": "inference.reporting",
    "FilamentFit": "inference.rigidity.result",
    "RigidityFit": "inference.rigidity.result",
    "fit_rigidity": "inference.rigidity.fit",
    "Player": "plot.player.player",
    "play": "plot.player.player",
    "render": "plot.render",
    "fit_scene": "inference.model.scene",
    "plot_fit": "plot.fit",
    "plot_model_fit": "plot.model_fit",
}

__all__ = [
    "AbstractEnergy",
    "AbstractGrowth",
    "AbstractHand",
    "AbstractShape",
    "BoxShape",
    "Camera",
    "CappedGrowth",
    "CapsuleShape",
    "Clamp",
    "Confinement",
    "Couples",
    "CylinderShape",
    "CytojaxError",
    "CytojaxWarning",
    "Dice",
    "DynamicInstability",
    "EllipsoidShape",
    "EndTracker",
    "Energy",
    "Estimate",
    "ExpectedGradient",
    "Experiment",
    "FiberEnd",
    "FiberSite",
    "Fibers",
    "FilamentFit",
    "FitError",
    "Free",
    "Growth",
    "Hand",
    "HandLoad",
    "InputError",
    "Inspection",
    "Link",
    "Load",
    "ModelFit",
    "Motor",
    "Movie",
    "Nucleator",
    "PeriodicBox",
    "PeriodicStrip",
    "PeriodicTube",
    "Pin",
    "Place",
    "Player",
    "PolygonShape",
    "RigidityFit",
    "Scene",
    "SimulationError",
    "Singles",
    "Slider",
    "SlidingLink",
    "Solids",
    "Solution",
    "SphereShape",
    "Spheres",
    "Status",
    "Stepper",
    "System",
    "ThermalDensity",
    "TorusShape",
    "Traces",
    "UprightCylinderShape",
    "all_points",
    "along",
    "aster",
    "centre",
    "draw",
    "enable_float64",
    "ensemble",
    "expected_gradient",
    "export_results",
    "fit_model",
    "fit_rigidity",
    "fit_scene",
    "inspect_traces",
    "load_scene",
    "minus_end",
    "open_results",
    "parameter",
    "play",
    "plot_fit",
    "plot_model_fit",
    "plus_end",
    "point",
    "random_positions",
    "read_traces",
    "render",
    "reserve",
    "run_scene",
    "run_system",
    "simulate",
    "step",
    "thermal_log_density",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LATE:
            raise AttributeError(f"module 'cytojax' has no attribute {name!r}")
        return getattr(import_module(f"cytojax.{_LATE[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
