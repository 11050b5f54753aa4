"""Every output table's columns, declared once."""

from knotwise.schema.arrow import (
    RESERVED_BESIDE_ATTRIBUTES,
    RESERVED_NAMES,
    backtest_schema,
    column_name,
    impact_schema,
    level_columns,
    schema,
)
from knotwise.schema.tables import (
    BACKTEST_TABLES,
    FAILURES,
    IMPACT_TABLES,
    NAIVE_COLUMNS,
    SCORES,
    STATUSES,
    TABLES,
    USABLE,
    series_tables,
)

__all__ = [
    "BACKTEST_TABLES",
    "FAILURES",
    "IMPACT_TABLES",
    "NAIVE_COLUMNS",
    "RESERVED_BESIDE_ATTRIBUTES",
    "RESERVED_NAMES",
    "SCORES",
    "STATUSES",
    "TABLES",
    "USABLE",
    "backtest_schema",
    "column_name",
    "impact_schema",
    "level_columns",
    "schema",
    "series_tables",
]
