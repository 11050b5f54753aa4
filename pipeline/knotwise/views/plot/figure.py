"""Put a series' plot together: its phases above the data and the trend, and further panels below."""

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from knotwise.exceptions import ConfigError
from knotwise.views.plot import style
from knotwise.views.plot.captions import write_heading, write_legend
from knotwise.views.plot.components import component_panels
from knotwise.views.plot.panels import usual_panels
from knotwise.views.plot.phases import draw_ribbon, draw_turns, ribbon_height
from knotwise.views.plot.trend import draw_series
from knotwise.views.selection import SeriesView

_MOST_DRAWS = 1000


def plot_series(view: SeriesView, draws: int = 0, grid: bool = False, components: bool = False) -> Figure:
    if not 0 <= draws <= _MOST_DRAWS:
        raise ConfigError(f"A plot can show from 0 to {_MOST_DRAWS:,} draws, not {draws}.")
    is_fitted = view.summary["status"] == "ok"
    if (draws or grid) and not is_fitted:
        raise ConfigError(f"A series that is {view.summary['status']} has no posterior. Plot it without options.")
    panels = [] if not is_fitted else component_panels(view) if components else usual_panels(view)
    above = [ribbon_height(view)] if is_fitted and view.phases.height else []
    heights = [*above, 4.0 if is_fitted else 2.8, *(panel.height for panel in panels), *[3.0] * grid]
    figure = style.NotebookFigure(
        figsize=(10, 1.2 + sum(heights) + 0.25 * len(panels)),
        layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.06, hspace=0),
        facecolor="white",
    )
    rows = figure.add_gridspec(len(heights), height_ratios=heights)
    main = figure.add_subplot(rows[len(above)])
    draw_series(main, view)
    draw_turns(main, view)
    for row, panel in enumerate(panels, len(above) + 1):
        axes = figure.add_subplot(rows[row], sharex=main if panel.spans_series else None)
        panel.draw(axes)
        if panel.spans_series and (panel is not panels[-1] or len(panels) == 1):
            style.hide_times(axes)
    if draws or grid:
        from knotwise.views.plot.posterior import Posterior  # Only these options need the compiled model.

        posterior = Posterior(view)
        if draws:
            posterior.overlay_draws(main, draws)
        if grid:
            posterior.draw_grid(figure, rows[-1])
    top = figure.add_subplot(rows[0], sharex=main) if above else main
    if above:
        draw_ribbon(top, view)
    write_heading(top, view, is_log=main.get_yscale() == "log")
    write_legend(figure, main)
    return figure
