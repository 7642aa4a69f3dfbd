"""The figure that the plots of traces and fits return."""

import io

from matplotlib import figure


class Figure(figure.Figure):
    """Shows itself in a notebook, which a plain one does only once pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()
