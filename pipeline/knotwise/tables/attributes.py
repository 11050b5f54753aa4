"""A series' attributes, as further columns of the tables that people filter."""

from collections.abc import Mapping

import pyarrow as pa

from knotwise.inputs.grouping import series_of
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel

WITH_ATTRIBUTES = ("series", "alerts")


def schemas_with_attributes(schemas: Mapping[str, pa.Schema], layout: Layout) -> dict[str, pa.Schema]:
    fields = [attribute.field for attribute in layout.columns.attributes]
    return {name: pa.schema([*each, *fields]) if name in WITH_ATTRIBUTES else each for name, each in schemas.items()}


def with_attributes(tables: Mapping[str, pa.Table], panel: Panel) -> dict[str, pa.Table]:
    """They are added after fitting and reuse, so a changed attribute refits nothing."""
    extended = dict(tables)
    for name in WITH_ATTRIBUTES if panel.attributes else ():
        if name in tables:
            owners = series_of(tables[name], panel.ids)
            for label, column in panel.attributes.items():
                extended[name] = extended[name].append_column(label, column.take(owners))
    return extended
