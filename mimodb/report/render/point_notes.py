"""Texts beside the points of a chart, which are placed so that they cover neither each other nor any line."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

_DISTANCE = 3.5  # in points, from a point to its text
# The places of a text in order of preference, as a direction from its point.
_DIRECTIONS = (-1, 1), (1, -1), (1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)


class PointNotes(Artist):
    """The texts beside the points of some axes. A text that finds no free place is hidden, if it may be.

    The size of the axes is known only when the figure is drawn. So this artist is drawn before the texts, and draws
    nothing itself, but moves them.
    """

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self._host = axes
        self._texts: dict[Annotation, bool] = {}  # whether each text may be hidden
        self.set(zorder=0, in_layout=False)
        axes.add_artist(self)
        axes.set_ymargin(0.09)  # This leaves room for the texts of the highest points.

    def add(self, text: str, x: float, y: float, colour: str, may_hide: bool) -> None:
        """Add a text for the point (x, y). Earlier texts get their places first."""
        options: Any = {"textcoords": "offset points", "size": "x-small", "color": colour, "in_layout": False}
        self._texts[self._host.annotate(text, (x, y), (0, 0), **options)] = may_hide

    def draw(self, renderer: Any) -> None:
        for line in self._host.lines:
            line.recache(always=True)  # Drawing its markers leaves a line without its steps.
        paths = [line.get_transform().transform_path(line.get_path()) for line in self._host.lines]
        for bars in self._host.collections:
            paths += [bars.get_transform().transform_path(path) for path in bars.get_paths()]
        taken: list[Bbox] = []
        # Among the texts that must be shown, the long ones have the fewest places, and so choose first.
        for text in sorted(self._texts, key=lambda text: 0 if self._texts[text] else -len(text.get_text())):
            may_hide = self._texts[text]
            markers = [_marker(other, renderer) for other in self._texts if not (may_hide or other is text)]
            text.set_visible(True)
            conflicts = {}
            for direction in _DIRECTIONS:
                box = _moved(text, direction, renderer)
                is_inside = np.all([self._host.bbox.contains(*corner) for corner in box.get_points()])
                crossed = sum(path.intersects_bbox(box, False) for path in paths)
                conflicts[direction] = not is_inside, box.count_overlaps(taken + markers), crossed
            best = min(conflicts, key=conflicts.__getitem__)
            if may_hide and any(conflicts[best]):
                text.set_visible(False)
            else:
                taken.append(_moved(text, best, renderer))


def _moved(text: Annotation, direction: tuple[int, int], renderer: Any) -> Bbox:
    """Move a text to one side of its point, and return the box that it then covers, with a small margin."""
    right, up = direction
    text.xyann = right * _DISTANCE, up * _DISTANCE
    text.set(ha=("center", "left", "right")[right], va=("center", "bottom", "top")[up])
    return text.get_window_extent(renderer).padded(renderer.points_to_pixels(1))


def _marker(text: Annotation, renderer: Any) -> Bbox:
    """Return the box that the marker of a text's point covers."""
    assert text.axes
    return Bbox(text.axes.transData.transform([text.xy, text.xy])).padded(renderer.points_to_pixels(_DISTANCE - 1))
