import json
import logging
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import polars as pl
import pytest
from pydantic import ValidationError

from knotwise.batch.alerts import webhook
from knotwise.batch.alerts.teams import wants_a_card
from knotwise.config.alerts import AlertSettings
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError, RunError
from knotwise.store import database
from tests.batch.stand_in import series

pytestmark = pytest.mark.usefixtures("no_workers")

SECRET = "T0KEN"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.server.headers = self.headers
        answer = self.server.answers.pop(0) if self.server.answers else 200
        if answer == "slow":
            time.sleep(1.5)
        elif answer == "drip":
            with suppress(OSError):
                for byte in b"HTTP/1.0 200 OK\r\n\r\n":
                    time.sleep(0.15)
                    self.wfile.write(bytes([byte]))
        elif answer != "hang up":
            self.send_response(answer)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setattr(webhook, "PAUSES", (0, 0))
    monkeypatch.setattr(webhook, "TIMEOUT_SECONDS", 1)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.posts, server.answers = [], []
        server.url = f"http://me:{SECRET}@127.0.0.1:{server.server_port}/hooks/{SECRET}?key={SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_one_post_tells_of_the_new_alerts_and_a_rerun_posts_nothing(run, hook):
    summary = run([series(f"s{i:02d}", bend_at=2018, sharpness=1 + i) for i in range(30)], alerts={"webhook": hook.url})
    [post] = hook.posts
    lines = post["text"].split("\n\n")
    assert lines[:3] == [
        "knotwise: 30 new alerts in the data up to 2023",
        f"`Across the board`: {post['incidents'][0]['message']} (new)",
        "30 series (100%) turned up in 2018",
    ]
    assert (post["n_incidents"], post["incidents"][0]["n_series"]) == (1, 30)
    assert lines[3].startswith(f"`s29`: {post['alerts'][0]['message']}")
    assert (post["n_alerts"], post["run_id"]) == (30, summary.run.manifest["run_id"])
    assert (hook.headers["Content-Type"], hook.headers["Authorization"]) == ("application/json", "Basic bWU6VDBLRU4=")
    run(alerts={"webhook": hook.url})
    assert len(hook.posts) == 1


def test_an_id_stays_text(run, hook):
    name = "<!channel> `*a*` & [b](c)\nd"
    run([series(name, bend_at=2018)], alerts={"webhook": hook.url})
    assert "\n\n`'&lt;!channel&gt; '*a*' &amp; [b](c)\\nd'`: " in hook.posts[0]["text"]
    assert hook.posts[0]["alerts"][0]["series_id"] == name


@pytest.mark.parametrize(
    ("answers", "tries", "cause"),
    [
        (["slow", 429], 3, None),
        (["drip", 404], 2, "the server answered 404"),
        ([503, "hang up", 500], 3, "the server answered 500, on the last of 3 tries"),
        ([404], 1, "the server answered 404"),
        ([302], 1, "the server answered 302"),
    ],
)
def test_only_passing_faults_are_tried_again(hook, answers, tries, cause):
    hook.answers = answers
    assert (webhook.send(hook.url, {"text": "a"}), len(hook.posts)) == (cause, tries)


def test_a_failure_is_reported_without_the_url_undoes_nothing_and_is_made_good(run, hook, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    hook.answers = ["hang up"] * 3
    summary = run([series("a", bend_at=2018)], alerts={"webhook": hook.url})
    assert summary.run.scan("alerts").collect().height == 1
    for text in (str(summary), caplog.text):
        assert "The webhook failed" in text
        assert SECRET not in text
    assert not any(SECRET.encode() in path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
    for _ in range(2):
        run(alerts={"webhook": hook.url})
        assert [post["n_alerts"] for post in hook.posts[3:]] == [1]


def test_a_failed_load_does_not_lose_the_post(run, hook, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise RunError("no load")

    monkeypatch.setattr(database, "load_run", refuse)
    with pytest.raises(RunError, match="no load"):
        run([series("a", bend_at=2018)], alerts={"webhook": hook.url}, output={"database": str(tmp_path / "a.duckdb")})
    assert len(hook.posts) == 1


def test_a_webhook_without_alerts_is_refused(run, hook):
    with pytest.raises(ConfigError, match="nothing to post"):
        run([series("a")], alerts={"webhook": hook.url}, output={"tables": ["series"]})


@pytest.mark.parametrize("url", [f"file:///{SECRET}", SECRET, f"http://127.0.0.1:{SECRET}/", "", [SECRET]])
def test_anything_but_a_web_address_is_refused_without_quoting_it(url):
    with pytest.raises(ValidationError, match="whole URL") as refusal:
        Settings.model_validate({"alerts": {"webhook": url}})
    assert SECRET not in refusal.value.errors()[0]["msg"]


def card_lines(post):
    [attachment] = post["attachments"]
    assert (post["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert attachment["content"]["type"] == "AdaptiveCard"
    runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"}
    return [run["text"] for run in runs]


def test_teams_gets_a_card_in_which_an_id_is_plain_text(run, hook):
    run([series("[a](b) & *c*", bend_at=2018)], alerts={"webhook": hook.url, "webhook_format": "teams"})
    heading, line = card_lines(hook.posts[0])
    assert heading.startswith("knotwise: 1 new alert") and line.startswith("[a](b) & *c*: ")


@pytest.mark.parametrize(
    ("host", "is_teams"),
    [
        ("prod-15.uksouth.logic.azure.com:443", True),
        ("default1.2.Environment.API.PowerPlatform.com", True),
        ("shop.webhook.office.com", True),
        ("hooks.slack.com", False),
        ("a.logic.azure.com.example.com", False),
        ("example.com/a.logic.azure.com", False),
    ],
)
def test_the_format_goes_by_the_host_unless_it_is_given(host, is_teams):
    wishes = [AlertSettings(webhook=f"https://{host}/x", webhook_format=form) for form in ("auto", "json", "teams")]
    assert list(map(wants_a_card, wishes)) == [is_teams, False, True]


@pytest.mark.parametrize("form", ["json", "teams"])
@pytest.mark.parametrize("letter", ["Ж", "🙂", "\x01"])
def test_a_post_is_never_too_large_for_teams(run, hook, form, letter):
    panel = [series(f"{i}{letter * 900}", bend_at=2018).with_columns(shop=pl.lit(letter * 900)) for i in range(25)]
    run(panel, input={"attributes": ["shop"]}, alerts={"webhook": hook.url, "webhook_format": form})
    [post] = hook.posts
    assert int(hook.headers["Content-Length"]) < 28_000
    assert len(card_lines(post)) > 2 if form == "teams" else (post["n_alerts"], bool(post["alerts"])) == (25, True)


def test_a_failed_check_is_posted_first_and_loses_no_waiting_alert(run, hook):
    alerts, panel = {"webhook": hook.url}, [series("a", bend_at=2018), series("b")]
    hook.answers = [404]
    run(panel, alerts=alerts)
    run(panel[1:], alerts=alerts)
    run(panel, alerts=alerts)
    _, bad, mended = hook.posts
    assert bad["text"].startswith("knotwise: the load failed a check. 1 of the 2 series of the last good load are gone")
    assert ([check["name"] for check in bad["failed_checks"]], bad["n_alerts"]) == (["series_vanished"], 0)
    assert (mended["failed_checks"], mended["n_alerts"]) == ([], 1)
