"""Photograph a report, down to the end of its targets: `python docs/screenshot.py REPORT PICTURE`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright


def main(report: str, picture: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1040, "height": 800}, device_scale_factor=1.5)
        page.goto(Path(report).resolve().as_uri())
        height = page.evaluate("document.getElementById('series').offsetTop") - 8
        page.screenshot(path=picture, full_page=True, clip={"x": 0, "y": 0, "width": 1040, "height": height})


if __name__ == "__main__":
    main(*sys.argv[1:])
