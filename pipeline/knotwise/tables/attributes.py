"""A series' attributes, as further columns of the tables that people filter."""

from collections.abc import Mapping

import pyarrow as pa

from knotwise.inputs.grouping import series_of
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.schema import column_name

WITH_ATTRIBUTES = ("series", "alerts")


def schemas_with_attributes(schemas: Mapping[str, pa.Schema], layout: Layout) -> dict[str, pa.Schema]:
    fields = [attribute.field for attribute in layout.columns.attributes]
    extended = dict(schemas)
    for name in schemas.keys() & WITH_ATTRIBUTES:
        names = _giving_way(schemas[name].names, [field.name for field in fields])
        extended[name] = pa.schema([*map(pa.Field.with_name, schemas[name], names), *fields])
    return extended


def with_attributes(tables: Mapping[str, pa.Table], panel: Panel) -> dict[str, pa.Table]:
    """They are added after fitting and reuse, so a changed attribute refits nothing."""
    extended = dict(tables)
    for name in WITH_ATTRIBUTES if panel.attributes else ():
        if name in tables:
            owners = series_of(tables[name], panel.ids)
            extended[name] = tables[name].rename_columns(_giving_way(tables[name].column_names, list(panel.attributes)))
            for label, column in panel.attributes.items():
                extended[name] = extended[name].append_column(label, column.take(owners))
    return extended


def _giving_way(names: list[str], attributes: list[str]) -> list[str]:
    """Only the newer columns can share a name with an attribute, which keeps it."""
    taken = {attribute.casefold() for attribute in attributes}
    return [column_name(name, [*names, *attributes]) if name in taken else name for name in names]
