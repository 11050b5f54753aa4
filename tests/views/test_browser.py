import re
import shutil
from itertools import product

import pyarrow as pa
import pytest
from playwright.sync_api import expect, sync_playwright

from knotwise import Result
from knotwise.views.paces import pace
from knotwise.views.report import charts, render_report
from tests.views.made_up import bent, made_up_run, skipped

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = '</script><img src=x onerror="window.ran=1"><!-- {{ 7*7 }} & \'é'
STORES = [bent(f"store {n}", knot=60 + n % 3, after=n / 10, alert="old" if n < 9 else None) for n in range(1, 41)]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    series = [
        *STORES,
        bent(HOSTILE, knot=112, alert="new", message=HOSTILE),
        skipped(HOSTILE + "!", "invalid", HOSTILE),
    ]
    run = made_up_run(series, ids={HOSTILE: pa.string()}, input={"path": "<i>x.csv"})
    run.manifest["notes"].append(HOSTILE)
    path = tmp_path_factory.mktemp("report") / "report.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(charts, "MOST_CHARTS", 40)
        path.write_text(render_report(run), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser, report):
    """Every test also checks that the page asked for nothing and complained of nothing."""
    page = browser.new_page()
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert (complaints, requests) == ([], [report.as_uri()])


def names(page):
    return page.locator("#table tbody button").all_text_contents()


def test_search_filter_and_sort(page):
    assert len(names(page)) == 25
    page.click("#more-rows")
    assert len(names(page)) == 42
    page.fill("#search", "4 STORE")
    assert sorted(names(page)) == ["store 14", "store 24", "store 34", "store 4", "store 40"]
    page.get_by_role("button", name="Latest phase").click()
    assert names(page) == ["store 40", "store 34", "store 24", "store 14", "store 4"]
    page.get_by_role("button", name="Series", exact=True).click()
    assert names(page) == ["store 4", "store 14", "store 24", "store 34", "store 40"]
    page.select_option("#filter", "All alerts")
    assert names(page) == ["store 4"]
    page.fill("#search", ".*")
    expect(page.locator("#matches")).to_have_text("No series matches.")


def test_a_chart_opens_and_closes_by_keyboard(page):
    page.fill("#search", "store 30")
    page.locator("#table th button").last.focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#detail-name")).to_have_text("store 30")
    told = [
        "Jan 2015",
        "85.3 to 100",
        "rising",
        "+3.3% a year",
        "",
        "Dec 2019",
        "100 to 280",
        "rising",
        "+23% a year",
        "95%",
    ]
    expect(page.locator("#detail-phases td")).to_have_text(told)
    trend, knot = (page.locator(f"#detail-chart .{kind}").bounding_box() for kind in ("trend", "turn"))
    assert (knot["x"] - trend["x"]) / trend["width"] == pytest.approx(59 / 119, abs=0.01)
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()
    expect(page.locator("#table tbody button")).to_be_focused()


def test_a_change_has_the_same_figures_in_the_card_the_table_the_dialog_and_the_plot(page):
    page.fill("#search", "store 7")
    row = page.locator("#table tbody tr").first
    sentence = page.locator(".card", has_text="store 7").locator(".sentence").text_content()
    heading = Result(made_up_run([STORES[6]])).plot().axes[-1].get_title("left")
    since, rate, growth = re.match(r"Rising since (.*?) \((.*?)\) · last year (\S+)", heading).groups()
    expect(row).to_contain_text(f"{rate} ↗{since}95%{growth}")
    row.click()
    expect(page.locator("#detail-alerts")).to_have_text(sentence)
    expect(page.locator("#detail-phases tbody tr").last).to_contain_text(rate)


def test_the_script_spells_a_pace_as_the_plots_do(page):
    cases = list(
        product((-100.0, -99.97, -36.4, -0.04, 0.0, 0.126, 9.96, 871.3, 2.54e7), range(4), ("1h", "2w", "1mo"))
    )
    spelt = page.evaluate("(cases) => cases.map((each) => pace(...each))", cases)
    assert spelt == [pace({"pace": figure, "unit": unit}, frequency) for figure, unit, frequency in cases]


def test_a_series_without_a_chart_says_how_to_draw_it(page):
    page.fill("#search", "store 9")
    page.locator("#table tbody tr").first.get_by_text("no chart").click()
    expect(page.locator("#detail-absent")).to_be_visible()


def test_a_hostile_id_is_shown_as_text(page):
    expect(page.locator(".card button").first).to_have_text(HOSTILE)
    expect(page.locator(".causes")).to_contain_text(f"{HOSTILE}!: {HOSTILE}")
    assert names(page)[0] == HOSTILE
    page.locator(".card").first.click()
    expect(page.locator("#detail-name")).to_have_text(HOSTILE)
    expect(page.locator("#detail-message")).to_have_text(HOSTILE)
    assert page.locator("img, h1 i").count() == 0
    assert page.evaluate("window.ran") is None


def test_every_alert_and_the_timeline_fit_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 640})
    page.click("#more-alerts")
    expect(page.locator(".card svg:visible")).to_have_count(9)
    expect(page.locator("#timeline .up")).to_have_count(3)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
