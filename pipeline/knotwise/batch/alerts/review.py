"""The step after fitting that needs the whole panel: its alerts, their history, and its shared changes."""

from datetime import date
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.candidates import Candidates, join_candidates, wanted_kinds
from knotwise.batch.alerts.choice import Night, choose_alerts, is_too_old
from knotwise.batch.alerts.columns import as_times, published
from knotwise.batch.alerts.history import history_table
from knotwise.batch.alerts.muting import with_muting
from knotwise.batch.alerts.shared import shared_changes, with_shared_change
from knotwise.batch.alerts.stops import stop_candidates
from knotwise.batch.alerts.turns import Turns, groupings, is_total, summed_turns
from knotwise.batch.alerts.wording import alert_sentence
from knotwise.batch.incidents.table import group_alerts
from knotwise.batch.incidents.wide import wide_incidents
from knotwise.batch.tally import Tally
from knotwise.config.settings import Settings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.grouping import shown
from knotwise.schema import TABLES, schema

_NOTHING = pa.table({})


class Review(NamedTuple):
    tables: dict[str, pa.Table]
    """Those of `alerts`, `incidents`, `alert_history` and `shared_changes` that are wanted."""
    history: pl.DataFrame
    """To hand to the next run."""
    facts: dict[str, Any]
    """For the manifest: `last_time`, the commonest `frequency`, `news` and `n_unconverged`."""
    notes: list[str]
    shared: pl.DataFrame
    """As `shared_changes` returns them."""


def review(
    tally: Tally, history: pl.DataFrame, run_id: str, settings: Settings, *, load_failed: bool = False
) -> Review:
    """A load that failed its checks may raise alerts, but closes none."""
    panel, layout, wanted = join_candidates(tally.candidates()), tally.layout, settings.output.tables
    end, last = _ends(panel.series, settings.alerts.recent_steps)
    night = Night(run_id, last, settings.alerts, wanted_kinds(settings), settings.model.bounds is not None)
    tables, turns, notes, news = {}, [panel.turns], [], []
    alerts, incidents = None, pl.DataFrame()
    if night.kinds:
        history = _with_lags(history, panel.series)
        stops = _stops(panel, history, end, settings)
        series = _with_liveness(panel.series, stops, end, night)
        changes = pl.concat([panel.changes, stops], how="diagonal_relaxed")
        was_open = history.filter(state="open")
        alerts, history = choose_alerts(changes, series, history, night)
        alerts = with_muting(alerts, panel.ids, panel.attributes, layout)
        alerts = alerts.with_columns(panel.series["frequency"].gather(alerts["series"]))
        incidents, alerts, history = group_alerts(alerts, history, panel, Axis(layout.time_type), settings)
        turns.append(_stop_turns(stops, panel, settings))
        notes = _stale_notes(panel.changes, series, stops, night)
        if load_failed:
            history = _kept_open(history, was_open)
            if held := len(was_open.join(alerts, on="alert_id", how="anti")):
                notes.append(f"Open alerts that this load does not show, and that stay open in alert_history: {held:,}")
        news = alerts.filter(pl.col("first_end") == last, ~pl.col("muted"))["alert_id"].to_list()

    shared = shared_changes(turns, settings.output.level, wide_incidents(alerts, panel, settings))
    if "alerts" in wanted:
        tables["alerts"] = _alerts_table(alerts, shared, panel, tally)
    schemas = {name: schema(name, layout.ids, layout.time_type, ()) for name in TABLES}
    if "incidents" in wanted:
        tables["incidents"] = published("incidents", incidents, schemas["incidents"], _NOTHING, _NOTHING)
        notes += ['incidents is empty without "alerts" in output.tables'] * ("alerts" not in wanted)
    if "alert_history" in wanted:
        tables["alert_history"] = history_table(history, layout.ids, schemas["alert_history"])
    if "shared_changes" in wanted:
        tables["shared_changes"] = published("shared_changes", shared, schemas["shared_changes"], _NOTHING, _NOTHING)
        if settings.model.knots == "auto" and not {"knots", "shocks", "phases"} & set(wanted):
            notes.append(
                'shared_changes has no turns from the past without "phases", "knots" or "shocks" in output.tables'
            )
    last_time = as_times(pl.Series([last]).to_numpy(), layout.time_type)[0].as_py()
    facts = {"last_time": last_time.isoformat() if isinstance(last_time, date) else last_time}
    facts["frequency"] = panel.series.filter("usable").select(pl.col("frequency").drop_nulls().mode().min()).item()
    return Review(tables, history, facts | {"news": news, "n_unconverged": panel.unconverged}, notes, shared)


def _ends(series: pl.DataFrame, recent_steps: int) -> tuple[float, float]:
    """The furthest undoubted time of any usable series, and the last time that is not far beyond it. NaN for none."""
    end = pl.col("reach").max().fill_null(pl.col("last").max())
    last = pl.col("last").filter(pl.col("last") <= end + recent_steps * pl.col("step").fill_null(0)).max()
    ends = series.filter("usable").select(end=end, last=pl.max_horizontal(end, last)).fill_null(float("nan"))
    return ends["end"].item(), ends["last"].item()


def _with_lags(history: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    """A series that has since filled part of its silence, but not all, had not stopped: it reports late."""
    filled = (pl.col("silent_from") - pl.col("time")) / pl.col("step")
    is_late = (pl.col("state") == "open") & (filled > 0) & (filled < pl.col("silent") - 0.5)
    since = series.select("key", "silent_from").unique("key", keep="first")
    entries = history.join(since, on="key", how="left", maintain_order="left")
    return entries.with_columns(lag=pl.when(is_late).then("silent").otherwise("lag")).drop("silent_from")


def _kept_open(history: pl.DataFrame, was_open: pl.DataFrame) -> pl.DataFrame:
    stays = pl.col("alert_id").is_in(was_open["alert_id"].implode())
    return history.with_columns(state=pl.when(stays).then(pl.lit("open")).otherwise("state"))


def _stops(panel: Candidates, history: pl.DataFrame, end: float, settings: Settings) -> pl.DataFrame:
    """The credible ones, however old. Each must meet the rate by itself, lest a day's delay pass among sure stops."""
    series = panel.series
    if settings.input.totals:  # A total waits for its parts' late rows, and they say so if they have stopped.
        series = series.remove(is_total(panel.ids, len(series)))
    stops = stop_candidates(series, end, history.group_by("key").agg(pl.col("lag").max()))
    is_credible = pl.col("probability") >= max(1 - settings.alerts.false_discovery_rate, 0.5)
    return stops.filter(
        is_credible | pl.lit(panel.series["has_stopped"]).gather("series"), "stopped" in wanted_kinds(settings)
    )


def _with_liveness(series: pl.DataFrame, stops: pl.DataFrame, end: float, night: Night) -> pl.DataFrame:
    is_stale = (pl.col("last") + (night.settings.recent_steps + 0.5) * pl.col("step") < end).fill_null(False)
    is_live = ~(is_stale | pl.col("has_stopped") | pl.col("series").is_in(stops["series"].implode()))
    now = pl.when(is_live).then("last").otherwise(pl.max_horizontal("last", end))
    return series.with_columns(is_stale=is_stale, is_live=is_live, now=now)


def _stop_turns(stops: pl.DataFrame, panel: Candidates, settings: Settings) -> Turns:
    """A series counts as observed up to its first missing step."""
    counted = pl.col("usable") & ~is_total(panel.ids, len(panel.series))
    series = panel.series.filter(counted, "shared_changes" in settings.output.tables, pl.col("step").is_not_null())
    series = series.with_columns(last=pl.max_horizontal("last", "silent_from"))
    return summed_turns(
        stops.join(series, on="series", how="semi"), series, groupings(panel.ids, panel.attributes, settings)
    )


def _stale_notes(changes: pl.DataFrame, series: pl.DataFrame, stops: pl.DataFrame, night: Night) -> list[str]:
    alerted = stops.join(series, on="series").remove(is_too_old("time"))
    stale = series.filter("is_stale").join(alerted, on="series", how="anti").with_columns(now="last")
    count = changes.join(stale, on="series").filter(pl.col("probability") >= 0.5, ~is_too_old("time")).height
    if not count:
        return []
    leader = series.filter("usable").sort("reach", descending=True, nulls_last=True, maintain_order=True)["key"][0]
    return [
        f"Left out {count:,} possible alert{'s' * (count > 1)} as stale, in series that ended more than "
        f"{night.settings.recent_steps:,} steps (alerts.recent_steps) before {shown(leader)!r} did"
    ]


def _alerts_table(alerts: pl.DataFrame | None, shared: pl.DataFrame, panel: Candidates, tally: Tally) -> pa.Table:
    if alerts is None:
        return tally.schemas["alerts"].empty_table()
    axis, rows = Axis(tally.layout.time_type), alerts["series"].to_arrow()
    messages = pl.Series([alert_sentence(alert, axis) for alert in alerts.iter_rows(named=True)], dtype=pl.String)
    alerts = with_shared_change(alerts, shared).with_columns(message=messages)
    ids, attributes = (each.take(rows) if each.num_columns else each for each in (panel.ids, panel.attributes))
    return published("alerts", alerts, tally.schemas["alerts"], ids, attributes)
