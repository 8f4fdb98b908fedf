"""One panel of a picture: routers, links, arrows, and labels that keep clear of them. Units are inches."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.textpath import text_to_path

from sidestep.drawing.layout import Points
from sidestep.topology.graph import Pair

INK, GREY, RED = "#1f2933", "#9aa5b1", "#d7191c"
BAND_OPACITY = 0.3
_RADIUS = 0.085
_MARGIN = 0.7
_ELBOW_ROOM = 0.2
_LONGEST_NAME = 40
_AROUND = [(math.cos(eighth * math.pi / 8), math.sin(eighth * math.pi / 8)) for eighth in range(16)]


def shown(name: str) -> str:
    """A name as one short line that XML can hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def key(label: str, colour: str, **style: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], label=label, color=colour, **{"linewidth": 2.5, **style})


class Canvas:
    def __init__(self, axes: Axes, points: Points, names: Sequence[str]) -> None:
        self.axes, self._points, self._names = axes, points, names
        self._font = 11 if len(names) <= 60 else 8
        self._inked: list[Points] = []
        """Points along all that is drawn."""
        self._boxes = np.hstack([points, np.full_like(points, _RADIUS)])
        """Centre and half size of each router and label."""
        self._captions: list[tuple[str, str, Points]] = []

    def links(self, links: Iterable[Pair], colour: str = GREY, width: float = 1.4, dashes: str = "-") -> None:
        ends = [self._points[list(link)] for link in links]
        self.axes.add_collection(LineCollection(ends, colors=colour, linewidths=width, linestyles=dashes))
        self._inked += (_dots(*end) for end in ends)

    def band(self, links: Iterable[Pair], colour: str, width: float) -> None:
        ends = [self._points[list(link)] for link in links]
        self.axes.add_collection(LineCollection(ends, colors=colour, linewidths=width, alpha=BAND_OPACITY))

    def uplink(self, router: int, caption: str, colour: str, *, crossed: bool) -> None:
        """A short arrow from the router, to where there is most room."""
        start, inked = self._points[router], np.vstack([self._points, *self._inked])
        along = max(
            np.array(_AROUND), key=lambda way: np.linalg.norm(inked - start - 0.5 * way, axis=1).min()
        )
        self._arrow(start + 0.13 * along, start + 0.6 * along, along, colour, caption, 2)
        if crossed:
            self._cross_at(start + 0.32 * along)

    def cross(self, *routers: int) -> None:
        """Cross out a router, or the link between two."""
        self._cross_at(self._points[list(routers)].mean(axis=0))

    def _cross_at(self, centre: Points) -> None:
        self.axes.plot(*centre, marker="X", markersize=15, color=RED, markeredgecolor="white", zorder=5)
        self._boxes = np.vstack([self._boxes, [*centre, 0.11, 0.11]])

    def arrow(
        self, near: int, far: int, colour: str, lane: int = 0, caption: str = "", width: float = 2.6
    ) -> None:
        """An arrow on the link (lane 0) or in a lane on its right."""
        start, end = self._points[near], self._points[far]
        along = (end - start) / np.linalg.norm(end - start)
        right = np.array([along[1], -along[0]])
        start, end = start + along * 0.13 + right * lane * 0.07, end - along * 0.13 + right * lane * 0.07
        self._arrow(start, end, along, colour, caption, width)

    def _arrow(
        self, start: Points, end: Points, along: Points, colour: str, caption: str, width: float
    ) -> None:
        right = np.array([along[1], -along[0]])
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "mutation_scale": 5 + 4 * width,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        self.axes.add_patch(
            FancyArrowPatch(tuple(start), tuple(end), color=colour, linewidth=width, zorder=3, **style)
        )
        self._inked.append(_dots(start, end))
        if caption:
            self._captions.append((caption, colour, np.array([start, end, right])))

    def finish(self, filled: Collection[int] = (), fill: str = INK) -> None:
        """Draw the routers, then all text, which goes where there is room."""
        faces = [fill if router in filled else "white" for router in range(len(self._names))]
        x, y = self._points.T
        self.axes.scatter(x, y, s=(144 * _RADIUS) ** 2, c=faces, edgecolors=INK, linewidths=1.4, zorder=4)
        inked = np.vstack([self._points, *self._inked])
        for name, point in zip(self._names, self._points, strict=True):
            spots = [(point, np.array(way)) for way in (*_AROUND[4::8], *_AROUND)]
            spots += [(point + 0.08 * way, way) for _, way in spots]
            self._write(shown(name), spots, _RADIUS + 0.03, inked, FontProperties(size=self._font), INK)
        for text, colour, (start, end, right) in self._captions:
            spots = [(start + (end - start) * share, right) for share in (0.5, 0.38, 0.62, 0.26, 0.74)]
            spots += [(spot, -right) for spot, _ in spots]
            self._write(text, spots, 0.05, inked, FontProperties(size=self._font - 2, weight="bold"), colour)

    def _write(
        self,
        text: str,
        spots: list[tuple[Points, Points]],
        gap: float,
        inked: Points,
        font: FontProperties,
        colour: str,
    ) -> None:
        """Write at the spot (a point and a direction from it) that covers least; of equals, the first."""
        width = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        half = np.array([width + 4, font.get_size_in_points() + 2]) / 144
        centres = np.array([point + way * gap + half * np.clip(way * 2, -1, 1) for point, way in spots])
        near = inked[(np.abs(inked - centres[0]) < 3 * half + 2).all(axis=1)]
        lines = (np.abs(near - centres[:, None]) < half).all(axis=2).sum(axis=1)
        depth = self._boxes[:, 2:] + half - np.abs(self._boxes[:, :2] - centres[:, None])
        covered = depth.clip(0).prod(axis=2).sum(axis=1)
        crowded = (depth + _ELBOW_ROOM > 0).all(axis=2).sum(axis=1)  # it could be taken for another's label
        centre = centres[np.argmin(lines + 3000 * covered + 4 * crowded)]
        self._boxes = np.vstack([self._boxes, [*centre, *half]])
        backing = {"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        self.axes.text(
            centre[0],
            centre[1],
            text,
            font=font,
            color=colour,
            ha="center",
            va="center",
            bbox=backing,
            zorder=6,
        )

    def legend(self, keys: Sequence[Line2D], columns: int = 5) -> None:
        if not keys:
            return
        self.axes.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=columns,
            frameon=False,
            fontsize=10,
        )


def _dots(start: Points, end: Points) -> Points:
    return np.linspace(start, end, int(np.linalg.norm(end - start) / 0.04) + 2)


def panels(points: Points, names: Sequence[str], titles: Sequence[str]) -> tuple[Figure, list[Canvas]]:
    """A figure with one empty panel of the network for each title."""
    width, height = points.max(axis=0) + 2 * _MARGIN
    columns = math.ceil(math.sqrt(len(titles)))
    rows = math.ceil(len(titles) / columns)
    cell_width, cell_height = width + _MARGIN, height + 1.2 * _MARGIN
    figure = Figure(figsize=(columns * cell_width, rows * cell_height))
    canvases = []
    for number, title in enumerate(titles):
        row, column = divmod(number, columns)
        size = width / cell_width / columns, height / cell_height / rows
        axes = figure.add_axes((column / columns, (rows - 1 - row) / rows, *size))
        axes.set(xlim=(-_MARGIN, width - _MARGIN), ylim=(-_MARGIN, height - _MARGIN))
        axes.set_axis_off()
        axes.set_title(title, fontsize=13, color=INK, pad=0)
        canvases.append(Canvas(axes, points, names))
    return figure, canvases
