"""`knotwise impact`: read the panel and the interventions, measure each spell, and publish the tables and plots."""

import logging
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import joblib
import polars as pl
import pyarrow as pa
from threadpoolctl import threadpool_limits

from knotwise.batch.execution import read
from knotwise.batch.progress import progress
from knotwise.batch.signals import stopping_on_sigterm, uninterrupted
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError, InputError, RunError
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.panel import as_numbers
from knotwise.inputs.source import Source, from_frame, open_source
from knotwise.jobs.impact.estimate import Estimate, estimate
from knotwise.jobs.impact.gathering import Gathered, gather, shared_columns
from knotwise.jobs.impact.spells import INTERVENTIONS
from knotwise.jobs.impact.summary import ImpactSummary, unmeasured
from knotwise.jobs.impact.tables import build_tables
from knotwise.store.manifest import Clock, make_manifest
from knotwise.store.output import Output
from knotwise.store.parts import part_name, plot_name, with_run_id, write_part
from knotwise.store.run import Run
from knotwise.views.impact_wording import measured

TASKS_IN_PROCESS = 30
"""Up to this many spells or plots take less time than starting workers would save."""
MOST_PLOTS = 200

log = logging.getLogger("knotwise")


def run_impact(settings: Settings, data: Any = None, interventions: Any = None, *, write: bool = True) -> ImpactSummary:
    """Replace `<output.path>/impact/`, or raise a `KnotwiseError` and leave it as it was.

    `data` and `interventions` are frames that stand in for the files which the settings would name.
    """
    if interventions is None and (interventions := settings.impact.interventions) is None:
        raise ConfigError(
            'impact.interventions is not set. Give a table with the columns "name" and "start", and the ids of the '
            "treated series."
        )
    clock = Clock()
    members_only = settings.input.model_copy(update={"totals": ()})  # A total holds the treated, so it is no control.
    source = open_source(members_only) if data is None else from_frame(data, members_only)
    source.prepare_for(settings.model)
    if not source.select(interventions, INTERVENTIONS).rows:
        raise InputError("impact.interventions has no rows. Add one for each intervention.")
    shared_columns(source.layout, settings)

    output, spill_to = Output(settings.output.path, job="impact") if write else None, None
    with ExitStack() as stack:
        if output is not None:
            stack.enter_context(stopping_on_sigterm())
            stack.enter_context(output.claimed())
            spill_to = output.state.local if output.state.is_local else Path(gettempdir())
        tables, facts = _measure(source, settings.model_copy(update={"input": members_only}), spill_to, clock)
        held = {name: with_run_id(table, clock.run_id) for name, table in tables.items()}
        run = Run(make_manifest(clock, settings, facts | {"files": {}}), held=held)
        if not measured(run):
            causes = [*facts["cautions"], *unmeasured(run)]
            raise InputError("\n".join(["None of the interventions could be measured.", *causes]))
        if output is not None:
            _publish(run, tables, output, clock)
    return ImpactSummary(run, None if output is None else str(output.latest), clock.timings()["total"])


def _measure(
    source: Source, settings: Settings, spill_to: Path | None, clock: Clock
) -> tuple[dict[str, pa.Table], dict[str, Any]]:
    """The tables, and the manifest's account of them."""
    with clock.phase("read"), closing(read(source, None, spill_to)) as sorter:
        gathered = gather(sorter, source.layout, settings)
    counts = {"total": gathered.n_series, "treated": len(gathered.treated), "controls": len(gathered.pool.keys)}
    log.info("Read {total:,} series: {treated:,} treated, and {controls:,} possible control(s)".format(**counts))
    with clock.phase("fit"):
        tables = build_tables(gathered, _estimates(gathered, settings), source.layout, settings.output.level)
    frequencies = {each.panel.calendars.frequency[0] for each in gathered.treated if each.spells}
    cautions = [without_secrets(caution) for caution in gathered.cautions]
    return tables, {
        "ids": source.layout.ids.names,
        "series": counts,
        "frequency": frequencies.pop() if len(frequencies) == 1 else None,
        "rows": {name: table.num_rows for name, table in tables.items()},
        "notes": [without_secrets(note) for note in source.notes] + cautions,
        "cautions": cautions,
    }


def _estimates(gathered: Gathered, settings: Settings) -> list[list[Estimate | str]]:
    def tasks() -> Iterator[Any]:
        for treated, group in zip(gathered.treated, gathered.groups, strict=True):
            for spell in treated.spells:
                rows, panel = treated.window(spell), treated.panel
                history = panel.values[rows[: -len(spell.during)]]
                controls = gathered.pool.shortlist(group, as_numbers(panel.times)[rows], history)
                yield joblib.delayed(estimate)(treated, spell, controls, settings)

    results = _in_workers(tasks(), sum(len(treated.spells) for treated in gathered.treated), settings)
    outcomes = []
    with closing(results), progress(len(gathered.treated)) as advance:
        for treated in gathered.treated:
            outcomes.append([next(results) for _ in treated.spells])
            advance(1)
        next(results, None)  # Lets joblib see that all is done.
    return outcomes


def _in_workers(tasks: Iterator[Any], count: int, settings: Settings) -> Generator[Any, None, None]:
    """The results of so many of joblib's delayed calls, in order. Tasks are drawn only a little ahead."""
    workers = 1 if count <= TASKS_IN_PROCESS else settings.run.workers or joblib.cpu_count()
    # On small matrices, threads only spin.
    with threadpool_limits(1, "blas"), joblib.parallel_config("loky", inner_max_num_threads=1):
        try:
            yield from joblib.Parallel(workers, return_as="generator", max_nbytes=None)(tasks)
        except BrokenExecutor:
            raise RunError("A worker was killed, perhaps for want of memory. Lower run.workers.") from None


def _publish(run: Run, tables: dict[str, pa.Table], output: Output, clock: Clock) -> None:
    """Completes the run's manifest."""
    checkpoint = output.begin(clock.run_id, "")
    files = run.manifest["files"]
    for name, table in tables.items():
        write_part(checkpoint.tables / name, part_name(0), table, clock.run_id)
        files[name] = [part_name(0)]
    if run.settings.output.report:
        with clock.phase("plots"):
            if plots := _write_plots(Run(run.manifest, checkpoint.tables)):
                files["plots"] = plots
    for name, written in files.items():
        (checkpoint.tables / name).sync(*written)
    run.manifest["timings"] = clock.timings()
    with uninterrupted():
        output.publish(checkpoint, run.manifest)
        output.prune(keep=1)


def _write_plots(run: Run) -> list[str]:
    """For a run whose tables are written. A plot that cannot be drawn costs only itself."""
    from knotwise.views.files import default_name

    assert run.folder is not None
    names, written, cautions = [row["name"] for row in measured(run)], [], []
    if len(names) > MOST_PLOTS:
        cautions.append(f"Only the first {MOST_PLOTS} interventions are plotted; knotwise.impact can draw any")
        names = names[:MOST_PLOTS]
    images = _in_workers((joblib.delayed(_image)(run, name) for name in names), len(names), run.settings)
    for number, (name, image) in enumerate(zip(names, images, strict=True), 1):
        if isinstance(image, str):
            cautions.append(f"The plot of {name!r} could not be drawn: {image}")
        else:
            written.append(plot_name(number, default_name([name]).stem))
            (run.folder / "plots").write(written[-1], image)
    run.manifest["notes"] += cautions
    run.manifest["cautions"] += cautions
    return written


def _image(run: Run, name: str) -> bytes | str:
    """A PNG, or why there is none."""
    from knotwise.views.files import image_bytes
    from knotwise.views.impact import plot_impact

    try:
        return image_bytes(plot_impact(run, name), "png")
    except (Exception, pl.exceptions.PanicException) as error:
        return repr(error)
