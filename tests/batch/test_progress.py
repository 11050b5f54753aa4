import io
import logging

from knotwise.batch import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar_and_no_log_lines(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "knotwise")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress.progress(10) as advance:
        advance(10)
    assert "\rFitting" in terminal.getvalue()
    assert not caplog.messages


def test_a_log_gets_a_line_now_and_then(monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "knotwise")
    with progress.progress(10) as advance:
        advance(2)
        monkeypatch.setattr(progress, "LINE_SECONDS", 0)
        advance(3)
    assert caplog.messages == ["Finished 5 of 10 series (50%)"]
    assert "\r" not in capsys.readouterr().err


def test_a_terminal_gets_no_bar_where_only_warnings_are_logged(monkeypatch, caplog):
    caplog.set_level(logging.WARNING, "knotwise")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress.progress(10) as advance:
        advance(10)
    assert not terminal.getvalue()
