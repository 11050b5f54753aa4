"""A fitter that needs no compiling and misbehaves on demand, and small jobs that use it.

A series' name says what goes wrong with it. A kink in its recent values is its alert, as probable as it is sharp.
Run as a module, this is a job in a process of its own: `python -m tests.batch.stand_in SETTINGS_AS_JSON`.
"""

import ctypes
import json
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.pool import LocalBackend
from knotwise.config.settings import Settings
from knotwise.schema import column_name


class StandIn(Fitter):
    @property
    def notes(self):
        """The folder through which a test and its workers talk."""
        return Path(self.settings.input.path).parent

    def is_compiled(self):
        return not (self.notes / "uncompiled").exists()

    def precompile(self):
        if (self.notes / "uses numba").exists():
            import numba  # noqa: F401
        if not self.is_compiled():
            self.note("compiled", os.getpid())
            time.sleep(1.5)
            (self.notes / "uncompiled").unlink()

    def note(self, name, line):
        with (self.notes / name).open("a") as file:
            print(line, file=file)

    def fit(self, panel, on_series):
        schemas = self.schemas(panel.ids.schema, panel.times.type)
        rows = {name: [] for name in schemas}
        ids, times = panel.ids.to_pylist() or [{}], panel.times.to_pylist()

        def named(row):
            return {column_name(name, panel.ids.column_names): value for name, value in row.items()}

        self.note("workers", os.getpid())
        self.note("threads", f"{pl.thread_pool_size()} {pa.cpu_count()}")
        for i, key in enumerate(panel.keys):
            span = slice(panel.offsets[i], panel.offsets[i + 1])
            status, message = panel.statuses[i], panel.messages[i]
            if status is None:
                on_series(i)
                status, message = self.misbehave(key) or (
                    ("ok", None) if span.stop - span.start > 3 else ("too_short", "short")
                )
            last_time = times[span][-1] if times[span] else None
            facts = {"status": status, "message": message, "last_time": last_time, "converged": "stuck" not in key}
            facts["first_time"] = times[span][0] if times[span] else None
            rows["series"].append(ids[i] | named(facts))
            if status == "ok":
                for name, made in self.rows_of(panel, i, times[span], span).items():
                    rows.get(name, []).extend(ids[i] | named(row) for row in made)
        on_series(len(panel))
        return {name: pa.Table.from_pylist(rows[name], schema) for name, schema in schemas.items()}

    def misbehave(self, key):
        self.note("fitted", key)
        if (self.notes / "cured").exists():
            return None
        if "hang" in key:
            self.note("hanging", os.getpid())
            ctypes.PyDLL(None).sleep(600)  # Holds the GIL, which is the worst that compiled code can do.
        if "late_kernel" in key:
            with sys.modules["numba.core.compiler_lock"].global_compiler_lock:
                time.sleep(1)
        if "raise" in key:
            raise ArithmeticError("built to raise")
        if "gate" in key:
            self.note("waiting", os.getpid())
            while not (self.notes / "cured").exists():
                time.sleep(0.01)
        if "crash" in key or ("unlucky" in key and noted(self.notes, "fitted").count(key) == 1):
            os.kill(os.getpid(), signal.SIGKILL)
        return ("failed", "built to fail") if "fail" in key else None

    def rows_of(self, panel, i, times, span):
        values, horizon = panel.values[span], self.settings.forecast.horizon
        level, spread = values.mean() + self.settings.sampling.seed, 2 * values.std()
        steps = np.arange(1, horizon + 1)
        future = panel.calendars.times_at(np.full(horizon, i), panel.positions[span][-1] + steps, "nearest")
        kinks = np.diff(values, 2)[-self.settings.alerts.recent_steps :]
        at = np.abs(kinks).argmax() - len(kinks)
        bend = dict.fromkeys(("time", "time_lower", "time_upper"), times[at - 1])
        bend |= {"probability": min(abs(kinks[at]), 1), "slope_before": 0.0, "slope_after": kinks[at]}
        impact = -at * kinks[at]
        bend |= {"kind": "bend", "direction": "up" if impact > 0 else "down", "impact": impact, "impact_pct": impact}
        return {
            "fitted": [{"time": t, "value": v, "trend": level} for t, v in zip(times, values, strict=True)],
            "forecasts": [
                {"time": t, "horizon": h, "forecast": level, "lower": level - spread, "upper": level + spread}
                for h, t in zip(steps, future.to_pylist(), strict=True)
            ],
            "alerts": [bend] if bend["probability"] >= 0.2 else [],
        }


def noted(folder, name):
    return (folder / name).read_text().splitlines() if (folder / name).exists() else []


def series(name, length=24, bend_at=None, sharpness=1.0, start=2000):
    """A faintly noisy yearly series, which bends at the given year."""
    years = np.arange(start, start + length)
    values = 0.001 * np.random.default_rng(list(name.encode())).standard_normal(length)
    if bend_at is not None:
        values = sharpness * np.maximum(years - bend_at, 0)
    return pl.DataFrame({"series_id": name, "time": years, "value": values.astype(float)})


def plain_series(count):
    return [series(f"s{i:03d}", bend_at=2018 if i % 7 == 0 else None) for i in range(count)]


def job(folder, panel=None, out="out", **sections):
    """Settings for a job in `folder`, on a panel that is written there."""
    if panel is not None:
        pl.concat(panel).write_parquet(folder / "panel.parquet")
    given = {
        "input": {"path": str(folder / "panel.parquet")},
        "output": {"path": out if "://" in out else str(folder / out), "report": False},
        "run": {"workers": 1},
    }
    return Settings.model_validate(sections | {name: keys | sections.get(name, {}) for name, keys in given.items()})


def tables_of(run):
    """What must not depend on how a run was carried out."""
    history = ("run_id", "is_new", "first_run_id", "run_time", "incident_id")
    names = [name for name in run.tables if name != "alert_history"]
    return {name: run.scan(name).drop(history, strict=False).collect().rows() for name in names}


def start(settings, prelude="", **options):
    """A job in a process of its own, after some Python that may sabotage it."""
    command = [sys.executable, "-m", "tests.batch.stand_in", settings.model_dump_json(), prelude]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


class NoWorkers(LocalBackend):
    """For tests that are not about processes, and need not wait for one to start."""

    def prepare(self, chunks):
        pass

    def complete(self, tasks):
        from knotwise.batch.chunk import process

        return (process(task, lambda series: None) for task in tasks)


if __name__ == "__main__":
    from knotwise.exceptions import KnotwiseError
    from knotwise.jobs.run import run_job
    from tests.batch import stand_in

    logging.basicConfig(level=logging.INFO, format="%(message)s")
    exec(sys.argv[2])
    try:
        print(run_job(Settings.model_validate(json.loads(sys.argv[1])), stand_in.StandIn))
    except (KnotwiseError, KeyboardInterrupt) as error:
        sys.exit(f"{type(error).__name__}: {error}")
