"""The plot of one series, with matplotlib."""

from knotwise.views.plot.figure import plot_series

__all__ = ["plot_series"]
