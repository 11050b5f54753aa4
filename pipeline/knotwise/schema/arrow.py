"""The declared tables as Arrow schemas, beside a user's own id columns."""

from collections.abc import Sequence
from functools import cache

import pyarrow as pa

from knotwise.schema.tables import BACKTEST_TABLES, IMPACT_TABLES, TABLES, Kind

RESERVED_NAMES = frozenset(
    """
    actual converged coverage draw end_time error_model ess first_run_id first_time fixed forecast frequency
    growth_pct_per_year growth_pct_per_year_lower growth_pct_per_year_upper horizon interval_score is_new kind knot
    last_knot_time last_time lower mase mean median message method mle n_dropped n_forecasts n_knots n_obs n_windows
    naive naive_coverage naive_interval_score naive_lower naive_mase naive_upper name origin p_change p_jump p_knot
    p_outlier p_recent_change p_slope_positive period position position_lower position_upper probability residual
    rhat rss run_id scale sd seasonal segment size size_lower size_upper slope slope_after slope_before slope_change
    slope_change_lower slope_change_upper slope_lower slope_upper start_time status time time_lower time_upper
    transform trend trend_lower trend_upper upper value window
    """.split()  # noqa: SIM905
)
"""The columns that an id gives way to, with those of `level_columns`. No name may be added: that would rename an id
that users already read. Every other column gives way to the ids."""

RESERVED_BESIDE_ATTRIBUTES = frozenset(
    """
    active_from activity alert_id converged direction error_model ess family first_run_id first_time frequency impact
    impact_lower impact_pct impact_upper is_new kind last_knot_time last_time last_value level level_lower level_upper
    message method n_dropped n_knots n_obs p_change p_recent_change p_slope_positive phase_direction phase_start_time
    probability rhat rss run_time shared_change slope slope_after slope_before slope_lower slope_upper status time
    time_lower time_upper transform
    """.split()  # noqa: SIM905
)
"""The columns of `series` and `alerts` that an attribute gives way to. No name may be added, for the same reason."""


def column_name(name: str, ids: Sequence[str]) -> str:
    """The name under which a declared column is published beside these id columns."""
    taken = {each.casefold() for each in ids}
    while name in taken:
        name += "_"
    return name


@cache
def level_columns(level: float) -> tuple[str, str]:
    """The names of a further forecast interval's bounds: `lower_80` and `upper_80`, or `lower_97_5` for 0.975."""
    percent = f"{100 * level:.10g}".replace(".", "_")
    return f"lower_{percent}", f"upper_{percent}"


def schema(table: str, ids: pa.Schema, time_type: pa.DataType, extra_levels: Sequence[float]) -> pa.Schema:
    """A table's Arrow schema, without the `run_id` that publishing puts first."""
    ids = ids if TABLES[table].has_ids else pa.schema([])
    fields = [_field(column_name(column.name, ids.names), column.kind, time_type) for column in TABLES[table].columns]
    if table == "forecasts":
        names = dict.fromkeys(name for level in extra_levels for name in level_columns(level))
        fields += [pa.field(name, pa.float64()) for name in names]
    return pa.schema([*ids, *fields])


def backtest_schema(table: str, ids: pa.Schema, time_type: pa.DataType) -> pa.Schema:
    return pa.schema([*ids, *(_field(name, kind, time_type) for name, kind in BACKTEST_TABLES[table].items())])


def impact_schema(table: str, ids: pa.Schema, time_type: pa.DataType) -> pa.Schema:
    """The ids are text, so that they can hold `(all)`."""
    columns = IMPACT_TABLES[table].columns
    fields = [_field(column_name(column.name, ids.names), column.kind, time_type) for column in columns]
    return pa.schema([*(pa.field(name, pa.string()) for name in ids.names), *fields])


def _field(name: str, kind: Kind, time_type: pa.DataType) -> pa.Field:
    types = {"text": pa.string(), "flag": pa.bool_(), "integer": pa.int64(), "number": pa.float64(), "time": time_type}
    return pa.field(name, pa.timestamp("ms", "UTC") if kind == "instant" else types[kind])
