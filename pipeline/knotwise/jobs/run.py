"""`knotwise run`: read, check the load, fit, choose the alerts, draw the report, publish, tell the webhook."""

import logging
from contextlib import suppress
from typing import Any

import polars as pl

from knotwise.batch.alerts.history import read_history, write_history
from knotwise.batch.alerts.news import alert_frame
from knotwise.batch.alerts.review import Review, review
from knotwise.batch.alerts.teams import wants_a_card
from knotwise.batch.checks.verdict import LoadChecks
from knotwise.batch.execution import executed, write_whole
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.finishing.tables import finish
from knotwise.batch.fitter import Fitter
from knotwise.batch.signals import uninterrupted
from knotwise.config.alerts import AlertSettings
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.inputs.source import Source
from knotwise.jobs.summary import Summary
from knotwise.store.folder import Folder
from knotwise.store.manifest import Clock, make_manifest
from knotwise.store.output import Output
from knotwise.store.ownership import REPORT
from knotwise.store.run import Run
from knotwise.store.spans import write_spans

_UNPOSTED = "unposted"
"""In the output's state: the ids of the alerts that the webhook has yet to take."""

log = logging.getLogger("knotwise")


def run_job(settings: Settings, fitter: type[Fitter] = Fitter) -> Summary:
    """Publish a run, or raise a `KnotwiseError` and leave the last one in place."""
    clock, output, webhook = Clock(), Output(settings.output.path), settings.alerts.webhook
    if webhook is not None and "alerts" not in settings.output.tables:
        raise ConfigError('alerts.webhook has nothing to post without "alerts" in output.tables. Add it there.')
    if settings.output.database is not None:
        from knotwise.store.database import check_columns, check_database, load_run

        check_database(settings.output)
    checks = LoadChecks(settings, output)

    def inspect(source: Source, sorter: ExternalSort) -> None:
        if settings.output.database is not None:
            check_columns(source.layout, settings.output)
        checks.inspect(source, sorter)

    with executed(fitter(settings), output, clock, inspect) as (checkpoint, tally):
        reviewed = review(tally, read_history(output), clock.run_id, settings, load_failed=bool(checks.failed))
        for name, table in reviewed.tables.items():
            write_whole(name, table, checkpoint, tally, clock.run_id)
        with clock.phase("finish"):
            finish(tally, checkpoint, reviewed, clock.run_id, settings)
        write_history(reviewed.history, checkpoint.tables)
        write_spans(tally.layout.selecting, checkpoint.tables)

        manifest = make_manifest(clock, settings, tally.contents() | reviewed.facts | {"failed_checks": checks.failed})
        manifest["notes"] += [*checks.notes, *reviewed.notes]
        if settings.output.report:
            with clock.phase("report"):
                _write_report(manifest, checkpoint.tables)
        manifest["timings"] = clock.timings()
        unposted = _queue(reviewed, len(manifest["ids"]), output.state) if webhook is not None else []
        with uninterrupted():
            folder = output.publish(checkpoint, manifest)
            checks.remember(clock.run_id)
            output.prune(settings.output.keep_runs)
        notes = [*checks.notes, *tally.matches.cautions(), *reviewed.notes]
        if webhook is not None and (unposted or checks.failed):
            notes.append(_post(settings.alerts, reviewed, unposted, manifest, output.state))
        if settings.output.database is not None:
            load_run(Run(manifest, folder), settings.output)
    return Summary(Run(manifest, folder), str(output.latest), clock.timings()["total"], reviewed.tables, notes)


def _queue(reviewed: Review, n_ids: int, state: Folder) -> list[str]:
    """The new alerts, and the open ones whose post failed. Kept before publishing, so that a crash loses none."""
    waiting = _waiting(state)
    alerts = alert_frame(reviewed.tables["alerts"], n_ids)
    due = alerts.filter(pl.col("is_new") | pl.col("alert_id").is_in(waiting), ~pl.col("muted"))
    unposted = due["alert_id"].to_list()
    still_open = reviewed.history.filter(pl.col("alert_id").is_in(waiting), state="open")["alert_id"]
    state.write(_UNPOSTED, "\n".join(dict.fromkeys([*unposted, *still_open])).encode())
    return unposted


def _waiting(state: Folder) -> list[str]:
    try:
        return str(state.read(_UNPOSTED).to_pybytes().decode(errors="replace")).split()
    except FileNotFoundError:
        return []


def _post(
    settings: AlertSettings, reviewed: Review, alert_ids: list[str], manifest: dict[str, Any], state: Folder
) -> str:
    """Returns a line for the summary. The run is published by now, so a failure is only a warning."""
    from knotwise.batch.alerts.webhook import make_post, send

    assert settings.webhook is not None
    count = f"{len(alert_ids):,} alert{'s' * (len(alert_ids) > 1)}" if alert_ids else "failed checks"
    post = make_post(reviewed.tables, alert_ids, manifest, as_a_card=wants_a_card(settings))
    if cause := send(settings.webhook, post):
        log.warning(note := f"The webhook failed: {cause}. Check alerts.webhook; the next run posts the {count} again")
        return note
    with suppress(OSError):  # At worst they are posted twice.
        state.write(_UNPOSTED, "\n".join(sorted(set(_waiting(state)) - set(alert_ids))).encode())
    return f"Posted {count} to the webhook"


def _write_report(manifest: dict[str, Any], folder: Folder) -> None:
    try:
        from knotwise.views.report import render_report

        folder.write(REPORT, render_report(Run(manifest, folder)).encode())
        folder.sync(REPORT)
    except (Exception, pl.exceptions.PanicException) as error:
        note = f"The report could not be made, and the tables are published without it: {error!r}"
        manifest["notes"].append(note)
        log.warning(note)
