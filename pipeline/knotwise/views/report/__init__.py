"""The morning report: one HTML file that needs no server or network."""

from knotwise.views.report.page import render_report

__all__ = ["render_report"]
