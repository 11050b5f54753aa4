"""What a plot shows beyond the tables, recomputed from `fitted` and the run's settings and seed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import LogLocator

from knotwise.arrays import Floats
from knotwise.exceptions import ConfigError
from knotwise.model.redraw import knot_grid, trend_draws
from knotwise.views.plot import style
from knotwise.views.plot.style import DATA, INK, KNOT, TREND
from knotwise.views.restoring import restore
from knotwise.views.selection import SeriesView

_NEGLIGIBLE = 1e-3


class Posterior:
    def __init__(self, view: SeriesView) -> None:
        self._time_type = view.fitted["time"].dtype
        self._times = style.coordinates(view.fitted["time"])
        self._open_times = style.coordinates(view.open["time"])
        series = restore(view)
        self._positions = series.positions
        self._series = series, view.settings

    def overlay_draws(self, axes: Axes, count: int) -> None:
        curves, knots = trend_draws(*self._series, count)
        alpha = float(np.clip(5 / count, 0.02, 0.5))
        lines = [np.column_stack([self._open_times, curve]) for curve in curves]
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
        if not (rss > 0).any():
            raise ConfigError("The residual sums of squares are too large or small to draw. Leave out the grid.")
        best = [times[index] for index in np.unravel_index(np.nanargmin(rss), rss.shape)]
        panels = (("Residual sum of squares", rss, TREND), ("Posterior", posterior, KNOT))
        cells = row.subgridspec(1, 2)
        for column, (title, heights, colour) in enumerate(panels):
            axes = figure.add_subplot(cells[column])
            style.dress(axes, f"{title}, by the time of {'the knot' if rss.ndim == 1 else 'each knot'}")
            style.mark_times(axes.xaxis, self._time_type)
            if rss.ndim == 1:
                axes.plot(times, heights, "-" if heights is rss else ".-", color=colour, linewidth=1.4)
                axes.axvline(best[0], color=INK, linewidth=0.8, linestyle=":", label="Least RSS")
            else:
                self._draw_surface(figure, axes, times, np.where(np.isnan(rss), np.nan, heights), heights is rss)
                axes.plot(best[1], best[0], "+", color=KNOT if heights is rss else INK, markersize=8, label="Least RSS")
        self._zoom_to_mass(axes, times, posterior)
        axes.legend(frameon=False, fontsize=9, loc="upper right")

    def _draw_surface(self, figure: Figure, axes: Axes, times: Floats, heights: Floats, is_rss: bool) -> None:
        # The valley of the RSS is shallow beside its walls, and shows only on a log scale.
        norm = "log" if np.nanmin(heights) > 0 and is_rss else "linear"
        shades = "Blues_r" if is_rss else "Oranges"
        mesh = axes.pcolormesh(times, times, heights, cmap=shades, norm=norm, shading="nearest", rasterized=True)
        ticks = LogLocator(subs=(1, 2, 5)) if norm == "log" else None
        scale = figure.colorbar(mesh, ax=axes, ticks=ticks, format=style.Readable())
        scale.minorticks_off()
        scale.ax.tick_params(colors=DATA, labelsize=8)
        scale.ax.spines[:].set_visible(False)
        style.mark_times(axes.yaxis, self._time_type)
        axes.set_xlabel("Second knot", color=DATA, fontsize=9)
        axes.set_ylabel("First knot", color=DATA, fontsize=9)

    def _zoom_to_mass(self, axes: Axes, times: Floats, posterior: Floats) -> None:
        """The last knot runs along the horizontal axis."""
        held = np.nonzero(posterior > _NEGLIGIBLE * np.nanmax(posterior))
        for indices, limit in zip(held[::-1], ("xlim", "ylim"), strict=False):
            axes.set(**{limit: times[np.clip([indices.min() - 3, indices.max() + 3], 0, len(times) - 1)]})

    def _at(self, positions: Floats) -> Floats:
        return np.asarray(np.interp(positions, self._positions, self._times))
