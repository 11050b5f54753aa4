"""What a plot shows beyond the tables, recomputed from `fitted` and the run's settings and seed."""

import re

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from knotwise.arrays import Floats
from knotwise.inputs.cleaning import clean
from knotwise.inputs.source import from_frame
from knotwise.tables.redraw import knot_grid, trend_draws
from knotwise.views import style
from knotwise.views.selection import SeriesView
from knotwise.views.style import DATA, INK, KNOT, TREND


class Posterior:
    def __init__(self, view: SeriesView) -> None:
        self._time_type = view.fitted["time"].dtype
        self._times = style.coordinates(view.fitted["time"])
        # These rows are clean already, and only the step is needed to place them as the run did.
        reading = {"id": tuple(view.ids.columns), "time": "time", "value": "value", "layout": "long", "strays": "keep"}
        if re.match(r"\d", view.summary["frequency"]):
            reading["frequency"] = view.summary["frequency"]
        settings = view.settings.input.model_copy(update=reading)
        source = from_frame(view.fitted.select(*view.ids.columns, "time", "value"), settings)
        panel = clean(pl.concat(source.batches()), source.layout, settings)
        self._positions = panel.positions
        self._series = panel.keys[0], panel.positions, panel.values, panel.calendars, view.settings

    def overlay_draws(self, axes: Axes, count: int) -> None:
        curves, knots = trend_draws(*self._series, count)
        alpha = float(np.clip(5 / count, 0.02, 0.5))
        lines = [np.column_stack([self._times, curve]) for curve in curves]
        trends = LineCollection(lines, colors=TREND, linewidths=0.6, alpha=alpha, label=f"{len(curves):,} draws")
        axes.add_collection(trends, autolim=False)
        places = self._at(np.concatenate(knots))
        axes.vlines(
            places, 0, 1, transform=axes.get_xaxis_transform(), color=KNOT, linewidth=0.6, alpha=alpha, zorder=1
        )

    def draw_grid(self, figure: Figure, row: SubplotSpec) -> None:
        grid, rss, posterior = knot_grid(*self._series)
        times = self._at(grid)
        rss = np.where(np.isfinite(rss), rss, np.nan)
        best = [times[index] for index in np.unravel_index(np.nanargmin(rss), rss.shape)]
        panels = (("Residual sum of squares", rss, TREND, "Blues_r"), ("Posterior", posterior, KNOT, "Oranges"))
        cells = row.subgridspec(1, 2)
        for column, (title, heights, colour, shades) in enumerate(panels):
            axes = figure.add_subplot(cells[column])
            style.dress(axes, f"{title}, by the time of {'the knot' if rss.ndim == 1 else 'each knot'}")
            style.mark_times(axes.xaxis, self._time_type)
            if rss.ndim == 1:
                axes.plot(times, heights, color=colour, linewidth=1.6)
                axes.axvline(best[0], color=INK, linewidth=0.8, linestyle=":", label="Least RSS")
            else:
                self._draw_surface(figure, axes, times, np.where(np.isnan(rss), np.nan, heights), shades)
                axes.plot(best[1], best[0], "+", color=KNOT if heights is rss else INK, markersize=8, label="Least RSS")
        axes.legend(frameon=False, fontsize=9, loc="best" if rss.ndim == 1 else "upper left")

    def _draw_surface(self, figure: Figure, axes: Axes, times: Floats, heights: Floats, shades: str) -> None:
        mesh = axes.pcolormesh(times, times, heights, cmap=shades, shading="nearest", rasterized=True)
        scale = figure.colorbar(mesh, ax=axes, format=style.Readable())
        scale.ax.tick_params(colors=DATA, labelsize=8)
        scale.ax.spines[:].set_visible(False)
        style.mark_times(axes.yaxis, self._time_type)
        axes.set_xlabel("Second knot", color=DATA, fontsize=9)
        axes.set_ylabel("First knot", color=DATA, fontsize=9)

    def _at(self, positions: Floats) -> Floats:
        return np.asarray(np.interp(positions, self._positions, self._times))
