"""Selecting files: tables of dated rows, whose optional id and attribute columns say which series each row is for.

A feature declares its `Form`, and calls `Source.select` before any fitting. The `SelectingFile` that comes back also
travels to the workers, in `Layout.selecting` under the form's key, and a run names its rows that match no series:

    TARGETS = Form("periods.targets", texts=("unit",), numbers=("target",), without_end="no end")
    file = source.select(path, TARGETS)
    for rows in file.rows_of(panel.labels):  # a list for each series
        for row in rows:
            row.cells["target"], row.start, row.covers(clock_ticks(panel.times))

A new key that holds such a path also goes in `_PATHS` of `config/sources.py`, and among the keys that
`store/manifest.py` clears of secrets.
"""
