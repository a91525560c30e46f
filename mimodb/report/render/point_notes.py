"""Texts beside the points of a chart, which are placed so that they cover neither each other nor any line."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

_DISTANCE = 3.0  # in points, from a point to its text
# The places of a text in order of preference, as a direction from its point.
_DIRECTIONS = (-1, 1), (1, -1), (1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)


class PointNotes(Artist):
    """The texts beside the points of some axes. A text that finds no free place is hidden.

    The size of the axes is known only when the figure is drawn. So this artist is drawn before the texts, and draws
    nothing itself, but moves them.
    """

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self._host = axes
        self._texts: list[Annotation] = []
        self.set(zorder=0, in_layout=False)
        axes.add_artist(self)
        axes.set_ymargin(0.09)  # This leaves room for the texts of the highest points.

    def add(self, text: str, x: float, y: float, colour: str) -> None:
        """Add a text for the point (x, y). Earlier texts get their places first."""
        options: Any = {"textcoords": "offset points", "size": "x-small", "color": colour, "in_layout": False}
        self._texts.append(self._host.annotate(text, (x, y), (0, 0), **options))

    def draw(self, renderer: Any) -> None:
        for line in self._host.lines:
            line.recache(always=True)  # Drawing its markers leaves a line without its steps.
        paths = [line.get_transform().transform_path(line.get_path()) for line in self._host.lines]
        taken: list[Bbox] = []
        for text in self._texts:
            text.set_visible(True)
            for right, up in _DIRECTIONS:
                text.xyann = right * _DISTANCE, up * _DISTANCE
                text.set(ha=("center", "left", "right")[right], va=("center", "bottom", "top")[up])
                box = text.get_window_extent(renderer).padded(renderer.points_to_pixels(1))
                is_inside = np.all([self._host.bbox.contains(*corner) for corner in box.get_points()])
                if (
                    is_inside
                    and not box.count_overlaps(taken)
                    and not any(path.intersects_bbox(box, False) for path in paths)
                ):
                    taken.append(box)
                    break
            else:
                text.set_visible(False)
