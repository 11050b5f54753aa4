"""What a worker does to a clean panel. The model is imported late, so the driver never loads a compiler."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from knotwise.batch.finishing.drafts import draft_tables, has_periods, with_needed_tables
from knotwise.batch.periods.draft import draft_schema
from knotwise.config.settings import Settings
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.schema import schema, series_tables
from knotwise.store.provenance import code_digest


@dataclass(frozen=True)
class Fitter:
    settings: Settings

    @property
    def drafts(self) -> frozenset[str]:
        """The tables of `schemas` that are finished across the panel, or only serve others."""
        return draft_tables(self.settings)

    def is_compiled(self) -> bool:
        from knotwise.model.precompile import is_compiled

        return is_compiled(self.settings)

    def precompile(self) -> None:
        from knotwise.model.precompile import precompile

        precompile(self.settings)

    def fit(self, panel: Panel, on_series: Callable[[int], None]) -> dict[str, pa.Table]:
        """The tables of `schemas`, each in the panel's order of series."""
        from knotwise.batch.fitting import fit_panel

        return fit_panel(panel, with_needed_tables(self.settings), on_series)

    def schemas(self, ids: pa.Schema, time_type: pa.DataType) -> dict[str, pa.Schema]:
        names = series_tables(with_needed_tables(self.settings).output.tables)
        levels = self.settings.forecast.extra_levels
        further = {"periods": draft_schema(ids, time_type)} if has_periods(self.settings) else {}
        return {name: schema(name, ids, time_type, levels) for name in names} | further

    def deciding_settings(self) -> dict[str, Any]:
        """Those that can change a clean series' rows. The input's settings act through the data, as do the
        holidays and events.
        """
        keys: Any = dict.fromkeys(("preset", "model", "sampling", "forecast", "phases", "growth"), True)
        keys |= {"alerts": {"recent_steps", "lookback_steps", "kinds"}, "output": {"level"}}
        keys |= {"periods": {"units", "aggregate", "year_start"}}
        deciding = self.settings.model_dump(mode="json", include=keys, exclude={"model": {"holidays", "events"}})
        return deciding | {"has_targets": self.settings.periods.targets is not None}

    def cache_key(self, layout: Layout) -> str:
        """A digest of all that decides a series' rows, apart from its own id and data."""
        schemas = {
            name: [(f.name, str(f.type)) for f in fields]
            for name, fields in self.schemas(layout.ids, layout.time_type).items()
        }
        text = json.dumps([self.deciding_settings(), schemas, sorted(self.drafts), code_digest()], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]
