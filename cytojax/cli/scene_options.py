"""The options that say how a scene is simulated, for running it and for fitting it."""

from enum import StrEnum
from typing import Annotated

import typer


class Noise(StrEnum):
    plain = "plain"
    balanced = "balanced"


DimOption = Annotated[
    int | None, typer.Option(min=2, max=3, metavar="2|3", help="Default: the scene's, or 2.")
]
NoiseOption = Annotated[
    Noise | None,
    typer.Option(help="Default: plain, as in Cytosim. balanced is right at any time step."),
]
