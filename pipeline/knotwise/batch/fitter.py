"""What a worker does to a clean panel. The model is imported late, so the driver never loads a compiler."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from knotwise.config.settings import Settings
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.tables.schemas import TABLES, schema

_PACKAGE = Path(__file__).parents[1]
_CODE_BEHIND_THE_ROWS = (
    "config/model.py",
    "inputs/**/*.py",
    "model/**/*.py",
    "tables/**/*.py",
    "batch/backtest/origins.py",
    "batch/backtest/scoring.py",
)


@dataclass(frozen=True)
class Fitter:
    settings: Settings

    def is_compiled(self) -> bool:
        from knotwise.tables.warming import is_compiled

        return is_compiled(self.settings)

    def warm_up(self) -> None:
        from knotwise.tables.warming import warm_up

        warm_up(self.settings)

    def fit(self, panel: Panel, on_series: Callable[[int], None]) -> dict[str, pa.Table]:
        """The tables of `schemas`, each in the panel's order of series."""
        from knotwise.tables.build import fit_panel

        return fit_panel(panel, self.settings, on_series)

    def schemas(self, ids: pa.Schema, time_type: pa.DataType) -> dict[str, pa.Schema]:
        names = [name for name in TABLES if name == "series" or name in self.settings.output.tables]
        levels = self.settings.forecast.extra_levels
        return {name: schema(name, ids, time_type, levels) for name in names}

    def deciding_settings(self) -> dict[str, Any]:
        """Those that can change a clean series' rows. The input's settings act through the data."""
        keys: Any = {"model": True, "sampling": True, "forecast": True, "alerts": {"recent_steps"}, "output": {"level"}}
        return self.settings.model_dump(mode="json", include=keys)

    def recipe(self, layout: Layout) -> str:
        """A digest of all that decides a series' rows, apart from its own id and data."""
        schemas = {
            name: [(f.name, str(f.type)) for f in fields]
            for name, fields in self.schemas(layout.ids, layout.time_type).items()
        }
        text = json.dumps([self.deciding_settings(), schemas, code_digest()], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for pattern in _CODE_BEHIND_THE_ROWS:
        for path in sorted(_PACKAGE.glob(pattern), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
