"""`manifest.json`: what a run was asked and what it wrote. A run's folder is complete once it has one."""

import json
import os
import platform
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from knotwise import __version__
from knotwise.config.settings import Settings
from knotwise.inputs.databases.addresses import without_passwords_in_sql
from knotwise.inputs.filesystems import without_secrets
from knotwise.store.folder import Folder
from knotwise.store.provenance import code_digest

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
RUN_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{4}")


class Clock:
    """A run's name, which sorts by its start, and the seconds that each of its phases took."""

    def __init__(self) -> None:
        self.started_at = datetime.now(UTC)
        self.run_id = f"{self.started_at:%Y%m%dT%H%M%S}{self.started_at.microsecond // 1000:03d}Z-{os.urandom(2).hex()}"
        self._start = time.monotonic()
        self._phases: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._phases[name] = round(time.monotonic() - start, 3)

    def timings(self) -> dict[str, float]:
        return self._phases | {"total": round(time.monotonic() - self._start, 3)}


def make_manifest(clock: Clock, settings: Settings, contents: dict[str, Any]) -> dict[str, Any]:
    public = settings.model_dump(mode="json")
    for section, key in (
        ("input", "path"),
        ("output", "path"),
        ("output", "database"),
        ("model", "events"),
        ("alerts", "mute"),
        ("impact", "interventions"),
        ("periods", "targets"),
        ("run", "scheduler"),
    ):
        if public[section][key] is not None:
            public[section][key] = without_secrets(public[section][key])
    if settings.input.query is not None:
        public["input"]["query"] = without_passwords_in_sql(settings.input.query)
    return {
        "format_version": FORMAT_VERSION,
        "run_id": clock.run_id,
        "started_at": clock.started_at.isoformat(timespec="seconds"),
        "settings": public,
        "versions": _versions(),
        "timings": clock.timings(),
        "failed_checks": [],
        **contents,
    }


def write_manifest(folder: Folder, manifest: dict[str, Any]) -> None:
    folder.write(MANIFEST, json.dumps(manifest, indent=2, allow_nan=False).encode() + b"\n")
    folder.sync(MANIFEST)


def read_manifest(folder: Folder) -> dict[str, Any] | None:
    """None where there is no manifest, or it is some other program's."""
    try:
        manifest = _read_json(folder)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    ours = isinstance(manifest, dict) and "format_version" in manifest and RUN_ID.fullmatch(str(manifest.get("run_id")))
    return manifest if ours else None


def _read_json(folder: Folder) -> Any:
    """pyarrow asks an object's size and then that many bytes, so one that is replaced in between comes cut short."""
    with suppress(ValueError):
        return json.loads(folder.read(MANIFEST).to_pybytes())
    return json.loads(folder.read(MANIFEST).to_pybytes())


def _versions() -> dict[str, str]:
    versions = {"knotwise": __version__, "model_code": code_digest()}
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "polars", "pyarrow")}
    return versions | {"python": platform.python_version()} | libraries
