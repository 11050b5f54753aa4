"""The columns that say one thing about a whole series: its attributes and its country."""

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Ints
from knotwise.config.countries import country_code
from knotwise.config.model import ModelSettings
from knotwise.inputs.cleaning.observations import Observations
from knotwise.inputs.columns.roles import COUNTRY, NOTE, REFUSAL
from knotwise.inputs.layout import Layout


def find_attributes(data: Observations, rows: pl.DataFrame, series: Ints, layout: Layout) -> dict[str, pa.Array]:
    """By their published names, but for those that have become ids."""
    found = {
        each.field.name: _constant(data, rows[each.label], series, f'the attribute "{each.name}"')
        .to_arrow()
        .cast(each.field.type)
        for each in (*layout.columns.attributes, *layout.columns.grouped)
    }
    return {name: column for name, column in found.items() if name not in layout.ids.names}


def find_countries(
    data: Observations, rows: pl.DataFrame, series: Ints, model: ModelSettings
) -> list[tuple[str, ...]] | None:
    """The codes whose holidays each series keeps: its own if it has one, and else those of `model.holidays`."""
    if COUNTRY not in rows.columns:
        return [model.countries] * len(data.runs) if model.countries else None
    countries = []
    instead = "those of model.holidays" if model.countries else "no holidays"
    written = _constant(data, rows[COUNTRY].str.strip_chars().str.to_uppercase(), series, "the country")
    for index, text in enumerate(written):
        try:
            countries.append((country_code(text),) if text else model.countries)
        except ValueError as error:
            data.note(index, f"fitted with {instead}, as {error}")
            countries.append(model.countries)
        if not text and not model.countries:
            data.note(index, "fitted with no holidays, as it has no country")
    return countries


def pass_on_messages(data: Observations, rows: pl.DataFrame, series: Ints) -> None:
    if NOTE not in rows.columns:
        return
    for index, texts in _distinct(rows[NOTE], series).iter_rows():
        data.note(index, "; ".join(texts))
    refused = np.zeros(len(data.runs), bool)
    for index, texts in _distinct(rows[REFUSAL], series).iter_rows():
        data.refuse(index, "invalid", texts[0])
        refused[index] = True
    data.keep(data.runs.spread(~refused))


def _constant(data: Observations, column: pl.Series, series: Ints, subject: str) -> pl.Series:
    """Each series' one value, empty cells aside. Null, with a note, where it has several."""
    found = _distinct(column, series)
    varies = found["cells"].list.len() > 1
    for index, cells in found.filter(varies).iter_rows():
        data.note(index, f'{subject} is left empty, as it varies within the series ("{cells[0]}", "{cells[1]}")')
    settled = found.filter(~varies).select("series", pl.col("cells").list.first())
    every = pl.DataFrame({"series": np.arange(len(data.runs))})
    return every.join(settled, "series", "left", maintain_order="left")["cells"]


def _distinct(column: pl.Series, series: Ints) -> pl.DataFrame:
    cells = pl.DataFrame({"series": series, "cells": column}).drop_nulls()
    return cells.group_by("series").agg(pl.col("cells").unique().sort())
