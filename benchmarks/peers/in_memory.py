"""Time `knotwise.fit` on request: each line of input names a Parquet file and its settings, as JSON.

It uses only what every release has, so that an earlier one can be timed beside this. It answers with the processor
seconds for each series, and the share of them that converged.
"""

import json
import sys
import time

import polars as pl

import knotwise
from knotwise.jobs import in_memory

in_memory.SLOW_ROWS_IN_PROCESS = sys.maxsize  # Or workers would take the time away from this process.
for line in sys.stdin:
    path, settings = json.loads(line)
    rows, start = pl.read_parquet(path), time.process_time()
    series = knotwise.fit(rows, **settings).series
    print(json.dumps([(time.process_time() - start) / len(series), series["converged"].mean()]), flush=True)
