"""Post a run's new alerts to `alerts.webhook`. The URL is a secret, so no message here holds any part of it."""

import base64
import http.client
import json
import math
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from concurrent.futures import Future
from datetime import date
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.news import alert_frame, alert_line, incident_lines, label_columns, printable, shared_lines
from knotwise.batch.alerts.teams import as_card
from knotwise.batch.alerts.wording import data_end

TIMEOUT_SECONDS = 10.0
PAUSES = (1.0, 4.0)
"""The seconds before each further try."""
_LONGEST_PAUSE = 30.0
_INCIDENTS, _LINES, _SHARED_LINES, _ROWS, _NAME_LENGTH = 5, 10, 3, 20, 80
MOST_BYTES = 27_000
"""Teams takes 28 KB, and its Workflows add a little to what they are sent."""


def make_post(
    tables: dict[str, pa.Table], alert_ids: list[str], manifest: dict[str, Any], *, as_a_card: bool = False
) -> dict[str, Any]:
    """`text` for people, and the largest incidents and alerts as rows for programs; or that text as a Teams card."""
    named = _shortened if as_a_card else _as_code
    alerts = alert_frame(tables["alerts"], len(manifest["ids"]))
    is_posted = alerts["alert_id"].is_in(alert_ids)
    incidents = _incidents_of(tables, alerts.filter(is_posted))
    marked = alerts.with_columns(is_news=is_posted)
    leading = incident_lines(incidents, marked, label_columns(manifest), named) if incidents.num_rows else []
    alerts = alerts.filter(is_posted)
    lines = [f"knotwise: {len(alerts):,} new alert{'s' * (len(alerts) != 1)} in the data up to {data_end(manifest)}"]
    lines += leading[:_INCIDENTS]
    if "shared_changes" in tables:
        numbers = alerts["shared_change"].drop_nulls().unique().to_list()
        lines += shared_lines(tables["shared_changes"], numbers, manifest.get("frequency"), named)[:_SHARED_LINES]
    lines += [alert_line(alert, named) for alert in alerts.head(_LINES).iter_rows(named=True)]
    if len(alerts) > _LINES:
        lines.append(f"and {len(alerts) - _LINES:,} more in the alerts table")
    failed = [f"knotwise: the load failed a check. {check['message']}" for check in manifest["failed_checks"]]
    lines = [*(failed if as_a_card else map(_escaped, failed)), *lines]
    if as_a_card:
        return as_card(_within(MOST_BYTES, lines, as_card))
    post = {
        "text": "\n\n".join(_within(MOST_BYTES * 2 // 3, lines, list)),
        "run_id": manifest["run_id"],
        "last_time": manifest["last_time"],
        "n_alerts": len(alerts),
        "failed_checks": manifest["failed_checks"],
        "n_incidents": incidents.num_rows,
        "incidents": _within(MOST_BYTES // 9, _plain_rows(incidents.slice(0, _INCIDENTS)), list),
    }
    rows = _plain_rows(tables["alerts"].filter(is_posted.to_arrow()).slice(0, _ROWS))
    return post | {"alerts": _within(MOST_BYTES, rows, lambda kept: post | {"alerts": kept})}


def _incidents_of(tables: dict[str, pa.Table], alerts: pl.DataFrame) -> pa.Table:
    if "incidents" not in tables:
        return pa.table({})
    is_theirs = pl.Series(tables["incidents"]["incident_id"]).is_in(alerts["incident_id"].implode())
    return tables["incidents"].filter(is_theirs.to_arrow())


def _plain_rows(table: pa.Table) -> list[dict[str, Any]]:
    return [{name: _plain(value) for name, value in row.items()} for row in pl.DataFrame(table).to_dicts()]


def _within(size: int, items: list[Any], wrapped: Callable[[list[Any]], object]) -> list[Any]:
    """As many of the first items as take up to this many bytes."""
    while items and len(_encoded(wrapped(items))) > size:
        items = items[:-1]
    return items


def _encoded(post: object) -> bytes:
    return json.dumps(post, allow_nan=False, ensure_ascii=False).encode(errors="replace")


def send(url: str, post: dict[str, Any]) -> str | None:
    """Returns why it failed, if it did. Only a fault that may pass is tried again."""
    for pause in (*PAUSES, None):
        try:
            _try(_request(url, post)).result(TIMEOUT_SECONDS)
            return None
        except urllib.error.HTTPError as error:
            error.close()
            cause, asked = f"the server answered {error.code}", error.headers.get("Retry-After", "")
            if error.code < 500 and error.code not in (408, 429):
                return cause
            if pause is not None and asked.isdecimal():
                pause = min(max(pause, float(asked)), _LONGEST_PAUSE)
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = _cause(getattr(error, "reason", error) if isinstance(error, urllib.error.URLError) else error)
        if pause is not None:
            time.sleep(pause)
    return f"{cause}, on the last of {len(PAUSES) + 1} tries"


def _try(request: urllib.request.Request) -> Future[None]:
    """A socket's timeout starts again with every byte, so the try has a thread that need not be waited for."""
    outcome: Future[None] = Future()

    def post() -> None:
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_SECONDS).close()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=post, daemon=True).start()
    return outcome


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with a GET, and so drop the post and call it delivered."""

    def redirect_request(self, *arguments: Any) -> None:
        return None


def _request(url: str, post: dict[str, Any]) -> urllib.request.Request:
    parts = urlsplit(url)
    user, _, host = parts.netloc.rpartition("@")
    headers = {"Content-Type": "application/json", "User-Agent": "knotwise"}
    if user:
        headers["Authorization"] = f"Basic {base64.b64encode(unquote(user).encode()).decode()}"
    path, query = (quote(part, safe="%/:=&?~#+!$,;'@()*[]") for part in (parts.path, parts.query))
    address = parts._replace(netloc=host, path=path, query=query).geturl()
    return urllib.request.Request(address, _encoded(post), headers)


def _cause(error: object) -> str:
    """An error's own text may quote the URL or its host."""
    if isinstance(error, TimeoutError):
        return f"no answer came within {TIMEOUT_SECONDS:g} s"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({getattr(error, 'reason', None) or type(error).__name__})"
    return (error.strerror if isinstance(error, OSError) else None) or type(error).__name__


def _as_code(text: str) -> str:
    """Slack reads no markup, links or mentions in a code span, but still wants its three escapes."""
    return "`{}`".format(_escaped(_shortened(text)).replace("`", "'"))


def _shortened(text: str) -> str:
    return printable(text if len(text) <= _NAME_LENGTH else f"{text[: _NAME_LENGTH - 1]}…").strip() or "(empty)"


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date):
        return value.isoformat()
    return value if isinstance(value, str | int | None) else str(value)
