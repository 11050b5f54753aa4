"""What report.html costs: its size, its share of the run, the memory it takes to make and the time it takes to open."""

import shutil
import statistics
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

import knotwise
from benchmarks import harness
from knotwise.simulation import write_panel

_OPENINGS = 3
_RENDER_ALONE = "import sys, knotwise; knotwise.load(sys.argv[1]).write_report(sys.argv[2])"


def seconds_to_open(report: Path) -> float:
    """From the start of navigation to the first frame after the script has drawn the page: the median of fresh tabs."""
    painted = "new Promise(done => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"
    times = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(_OPENINGS):
            page = browser.new_page()
            page.goto(report.as_uri())
            page.wait_for_selector("#table tbody tr", state="attached")
            times.append(page.evaluate(painted) / 1000)
            page.close()
    return statistics.median(times)


def measure(preset: str, series: int, length: int, cores: int) -> list[str]:
    with harness.scratch() as folder:
        panel, output = folder / "panel.parquet", folder / "output"
        write_panel(panel, 10, length)
        harness.run_knotwise(panel, output, {"preset": preset}, cores)  # Compiles, where that is still to do.
        write_panel(panel, series, length)
        run = harness.run_knotwise(panel, output, {"preset": preset}, cores)
        drawing = knotwise.load(output).manifest["timings"]["report"]
        alone = harness.measure([sys.executable, "-c", _RENDER_ALONE, output, folder / "again.html"], cores)
        report = output / "latest" / "report.html"
        return [
            preset,
            f"{series:,}",
            f"{run.seconds:.1f}",
            f"{drawing:.2f}",
            f"{drawing / (run.seconds - drawing):.1%}",
            f"{alone.peak_bytes / 1e6:,.0f}",
            f"{report.stat().st_size / 1e6:.1f}",
            f"{seconds_to_open(report):.2f}",
        ]


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--series", type=int, nargs="+", default=[10_000], help="the sizes of panel")
    flags.add_argument("--length", type=int, default=120, help="points in each series")
    flags.add_argument("--presets", nargs="+", default=["textbook", "auto"], help="the presets to run")
    flags.add_argument("--cores", type=int, default=2, help="cores, and workers")
    chosen = flags.parse_args()
    harness.print_table(
        "The report",
        ["Preset", "Series", "Run (s)", "Report (s)", "Added", "Memory alone (MB)", "Size (MB)", "Opens in (s)"],
        (measure(preset, series, chosen.length, chosen.cores) for preset in chosen.presets for series in chosen.series),
    )


if __name__ == "__main__":
    main()
