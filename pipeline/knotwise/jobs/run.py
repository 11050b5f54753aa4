"""`knotwise run`: read, fit, choose the alerts, draw the report, publish."""

import io
import logging
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.choice import HISTORY, choose_alerts
from knotwise.batch.execution import executed, write_whole
from knotwise.batch.fitter import Fitter
from knotwise.batch.signals import uninterrupted
from knotwise.config.settings import Settings
from knotwise.jobs.summary import Summary
from knotwise.store.folder import Folder
from knotwise.store.manifest import Clock, make_manifest
from knotwise.store.output import Output
from knotwise.store.ownership import HISTORY_FILE, REPORT
from knotwise.store.run import Run

log = logging.getLogger("knotwise")


def run_job(settings: Settings, fitter: type[Fitter] = Fitter) -> Summary:
    """Publish a run, or raise a `KnotwiseError` and leave the last one in place."""
    clock, output = Clock(), Output(settings.output.path)
    if settings.output.database is not None:
        from knotwise.store.database import check_database, load_run

        check_database(settings.output)
    with executed(fitter(settings), output, clock) as (checkpoint, tally):
        alerts: pa.Table | None = None
        alert_notes: list[str] = []
        history = _alert_history(output)
        if "alerts" in tally.schemas:
            alerts, history, alert_notes = choose_alerts(tally.candidates(), history, clock.run_id, settings.alerts)
            write_whole("alerts", alerts, checkpoint, tally, clock.run_id)
        for name, schema in tally.panel_schemas(settings.output.tables).items():
            write_whole(name, schema.empty_table(), checkpoint, tally, clock.run_id)
        if not history.is_empty():
            history.write_ipc(sink := io.BytesIO())
            checkpoint.tables.write(HISTORY_FILE, sink.getvalue())
            checkpoint.tables.sync(HISTORY_FILE)

        manifest = make_manifest(clock, settings, tally.contents())
        manifest["notes"] += alert_notes
        if settings.output.report:
            with clock.phase("report"):
                _write_report(manifest, checkpoint.tables)
        manifest["timings"] = clock.timings()
        with uninterrupted():
            folder = output.publish(checkpoint, manifest)
            output.prune(settings.output.keep_runs)
        if settings.output.database is not None:
            load_run(Run(manifest, folder), settings.output)
    return Summary(Run(manifest, folder), str(output.latest), clock.timings()["total"], alerts, alert_notes)


def _alert_history(output: Output) -> pl.DataFrame:
    """Each run hands its history to the next, so pruning loses none of it."""
    latest = output.latest_run()
    for folder in (output.runs / latest, output.latest) if latest else ():
        try:
            return pl.read_ipc(folder.read(HISTORY_FILE).to_pybytes()).select(HISTORY.names())
        except FileNotFoundError:
            continue
        except pl.exceptions.PolarsError as error:
            log.warning(f"The history of alerts in {folder} is damaged, so every alert will count as new: {error}")
            break
    return HISTORY.to_frame()


def _write_report(manifest: dict[str, Any], folder: Folder) -> None:
    try:
        from knotwise.views.report import render_report

        folder.write(REPORT, render_report(Run(manifest, folder)).encode())
        folder.sync(REPORT)
    except (Exception, pl.exceptions.PanicException) as error:
        note = f"The report could not be made, and the tables are published without it: {error!r}"
        manifest["notes"].append(note)
        log.warning(note)
