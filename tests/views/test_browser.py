import re
import shutil
from datetime import UTC, datetime
from itertools import product

import pyarrow as pa
import pytest
from playwright.sync_api import expect, sync_playwright

from knotwise import Result
from knotwise.views.paces import pace
from knotwise.views.report import charts, render_report
from knotwise.wording import Step, moment, window_name
from tests.views.made_up import bent, made_up_run, skipped
from tests.views.morning import NOTE, morning

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = '</script><img src=x onerror="window.ran=1"><!-- {{ 7*7 }} & \'é'
STORES = [bent(f"store {n}", knot=60 + n % 3, after=n / 10, alert="old" if n < 9 else None) for n in range(1, 41)]

PHONE = {"viewport": {"width": 390, "height": 664}, "has_touch": True}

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
def visit(browser):
    """Every test also checks that its pages asked for nothing and complained of nothing."""
    pages, complaints, strays = [], [], []

    def visit(path, view="", **options):
        pages.append(page := browser.new_page(**options))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: request.url.startswith(path.as_uri()) or strays.append(request.url))
        page.goto(path.as_uri() + view)
        return page

    yield visit
    for page in pages:
        page.close()
    assert (complaints, strays) == ([], [])


@pytest.fixture
def page(visit, report):
    return visit(report)


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "stations.html"
    path.write_text(render_report(morning()), encoding="utf-8")
    return path


def names(page):
    return page.locator("#table tbody a").all_text_contents()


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
    expect(page.locator("#table tbody a")).to_be_focused()


def test_a_change_has_the_same_figures_in_the_card_the_table_the_dialog_and_the_plot(page):
    page.fill("#search", "store 7")
    row = page.locator("#table tbody tr").first
    sentence = page.locator(".card", has_text="store 7").locator(".sentence").text_content()
    heading = Result(made_up_run([STORES[6]])).plot().axes[-1].get_title("left")
    since, rate, growth = re.match(r"Rising since (.*?) \((.*?)\) · last year (\S+)", heading).groups()
    expect(row).to_contain_text(f"{rate} ↗{since}{growth}")
    row.click()
    expect(page.locator("#detail .alerted")).to_have_text(sentence)
    expect(page.locator("#detail-phases tbody tr").last).to_contain_text(rate)


def test_the_script_spells_a_pace_as_the_plots_do(page):
    cases = list(
        product((-100.0, -99.97, -36.4, -0.04, 0.0, 0.126, 9.96, 871.3, 2.54e7), range(4), ("1h", "2w", "fiscal_4w"))
    )
    spelt = page.evaluate("(cases) => cases.map((each) => pace(...each))", cases)
    assert spelt == [pace({"pace": figure, "unit": unit}, frequency) for figure, unit, frequency in cases]


def test_the_script_spells_dates_steps_and_windows_as_the_tables_do(page):
    time = datetime(2024, 11, 3, 5, 30, tzinfo=UTC)
    frequencies = ["1y", "3mo", "1mo", "1w", "weekday", "30m", "fiscal_month", "fiscal_quarter", "fiscal_year"]
    spelt = page.evaluate(
        "([t, all]) => all.map((f) => [moment(t, f), eachStep(f)])", [1000 * time.timestamp(), frequencies]
    )
    assert spelt == [[moment(time, frequency), Step.of(frequency).each] for frequency in frequencies]
    windows = ["1y", "28d", "qtd", "ytd", "all", "2020..2021"]
    assert page.evaluate("(all) => all.map(windowName)", windows) == list(map(window_name, windows))


def test_a_series_without_a_chart_says_how_to_draw_it(page):
    page.fill("#search", "store 9")
    page.locator("#table tbody tr").first.get_by_text("no chart").click()
    expect(page.locator("#detail-absent")).to_contain_text("knotwise plot CONFIG --out plot.png -- 'store 9'")
    expect(page.locator("#detail-forecast td")).to_have_text(["Jan 2025", "155", "151 to 159"])


def test_a_hostile_id_is_shown_as_text(page):
    expect(page.locator(".card h3 a").first).to_have_text(HOSTILE)
    expect(page.locator(".causes")).to_contain_text(f"{HOSTILE}!: {HOSTILE}")
    assert names(page)[0] == HOSTILE
    page.locator(".card h3 a").first.click()
    expect(page.locator("#detail-name")).to_have_text(HOSTILE)
    expect(page.locator("#detail-message")).to_have_text(f"Note: {HOSTILE}")
    assert page.locator("img, h1 i").count() == 0
    assert page.evaluate("window.ran") is None


def test_every_alert_and_the_timeline_fit_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 640})
    page.click("#more-alerts")
    expect(page.locator(".card svg:visible")).to_have_count(9)
    expect(page.locator("#timeline .up")).to_have_count(3)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_phones_first_screen_has_the_failed_check_and_then_the_news(visit, stations):
    page = visit(stations, **PHONE)
    expect(page.locator("#alerts h2")).to_have_text("3 incidents, 1 new")
    expect(page.locator(".card h3")).to_have_text(["Line Pink New", "Elm · Blue", "Fir · Blue"])
    expect(page.locator(".card").first).to_contain_text("1 of its alerts rests on a doubtful fit")
    check, sentence = (page.locator(each).first.bounding_box() for each in ("#checks p", ".card .sentence"))
    assert check["y"] < sentence["y"] < 664 - sentence["height"]
    expect(page.locator("#targets tbody td")).to_have_text(
        ["Total Quarter from 1 Jan 2025", "0", "2,540", "2,400 to 2,680", "2,600", "20%"]
    )
    expect(page.get_by_role("button", name="Level")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.locator("#targets a").tap()
    page.locator("#detail-phases").scroll_into_view_if_needed()
    expect(page.locator("#close")).to_be_in_viewport(ratio=1)
    assert page.evaluate("byId('detail').scrollWidth") == 390


def test_a_reader_goes_from_an_incident_through_its_totals_to_a_series_and_back(visit, stations):
    page = visit(stations)
    dialog, name = page.locator("#detail"), page.locator("#detail-name")
    page.get_by_role("link", name="Line Pink", exact=True).click()
    members = ["Ash · Pink", "Bay · Pink", "Cob · Pink", "Total for line Pink", "Total"]
    expect(dialog.locator(".members a")).to_have_text(members)
    dialog.get_by_role("link", name="Total", exact=True).click()
    expect(dialog.locator("#detail-drivers tbody tr")).to_have_text(["Pink−54−56 to −52", "Blue+9+7 to +11"])
    expect(dialog.locator("#detail-periods tbody tr")).to_have_text(
        ["Quarter from 1 Jan 202502,5402,400 to 2,6802,60020%"]
    )
    dialog.get_by_role("link", name="Pink", exact=True).click()
    expect(name).to_have_text("Total for line Pink")
    dialog.get_by_role("link", name="Bay").click()
    expect(name).to_have_text("Bay · Pink")
    for earlier in ("Total for line Pink", "Total"):
        page.click("#back")
        expect(name).to_have_text(earlier)
    dialog.get_by_label("Split by").select_option("zone")
    dialog.get_by_role("link", name="outer").click()
    expect(dialog).to_be_hidden()
    assert names(page) == ["Ash · Pink", "Bay · Pink", "Hop · Blue", "Ivy · Blue"]


def test_a_chart_tells_the_point_under_a_mouse_a_finger_or_the_arrow_keys(visit, stations):
    page = visit(stations, "#series=Fir · Blue", **PHONE)
    chart, readout = page.locator("#detail-chart svg"), page.locator("#detail-chart .readout")
    values = morning().scan("fitted").filter(station="Fir").collect()["value"]
    expect(readout).to_have_text(f"Dec 2024 {values[-1]:.4g} · trend 160 (159 to 161)")
    chart.press("ArrowRight")
    expect(readout).to_have_text("Jan 2025 forecast 161 (157 to 165)")
    for _ in range(7):
        chart.press("ArrowLeft")
    expect(readout).to_have_text(f"Jun 2024 {values[-7]:.4g} · trend 154 (153 to 155) · Fair")
    box = chart.bounding_box()
    chart.tap(position={"x": box["width"] - 3, "y": 50})
    expect(readout).to_have_text("Dec 2025 forecast 172 (168 to 176)")
    chart.hover(position={"x": 5, "y": 50})
    expect(readout).to_contain_text(f"Jan 2015 {values[0]:.4g} · trend 85.25")
    expect(page.locator("#detail-forecast tbody tr").last).to_have_text("Dec 2025172168 to 176")


def test_the_address_holds_the_view_through_a_reload_and_back(visit, stations):
    page = visit(stations)
    page.get_by_label("zone").select_option("inner")
    page.get_by_label("line", exact=True).select_option("Blue")
    page.get_by_role("button", name="Level").click()
    page.locator("#table").get_by_role("link", name="Fir").dblclick()
    page.reload()
    expect(page.locator("#detail-name")).to_have_text("Fir · Blue")
    page.go_back()
    expect(page.locator("#detail")).to_be_hidden()
    assert names(page) == ["Elm · Blue", "Fir · Blue", "Gum · Blue"]
    expect(page.get_by_label("zone")).to_have_value("inner")
    lone = visit(stations, "#incident=elm")
    lone.locator("#detail-body a").click()
    expect(lone.locator("#detail-summary")).to_have_text("Rising since Dec 2019")
    stale = visit(stations, "#series=gone&sort=constructor&show=toString&by.nothing=1&rows=x")
    expect(stale.locator("#detail")).to_contain_text("This report does not list it")


def test_a_shared_change_opens_its_members_and_stops_and_collapses_sort_lowest(visit, stations):
    page = visit(stations)
    page.locator("#together a").click()
    assert names(page) == ["Ash · Pink", "Bay · Pink", "Cob · Pink"]
    page.get_by_role("button", name="3 series (38%) turned down, between Jan 2024 and May 2024").click()
    for _ in range(2):
        page.get_by_role("button", name="Latest phase").click()
    cells = page.locator("#table tbody td:nth-child(4)").all_text_contents()
    assert [cell.split("\xa0")[0] for cell in cells[:3]] == ["stopped", "−50% in all", "−27% in all"]


def test_a_muted_alert_is_told_with_its_note_as_text_in_its_series_alone(visit, stations):
    page = visit(stations, "#series=Gum · Blue")
    expect(page.locator("#detail .alerted")).to_contain_text(f"Muted: {NOTE}")
    told = ["Fair", "1 Jun 2024 to 30 Jun 2024", f"Alerts muted: {NOTE}", "From 1 Jan 2019"]
    expect(page.locator("#detail-events td")).to_have_text(told)
    expect(page.locator("#alerts")).not_to_contain_text("Gum")
    expect(page.locator(".causes")).to_contain_text("Jay · Blue: Only 1 row")
    assert page.locator("img").count() == 0


def test_every_alert_is_there_in_print_and_without_scripts(visit, report, stations):
    for path, count in ((report, 9), (stations, 8)):  # An incident of several series has a sentence of its own too.
        printed, plain = visit(path), visit(path, java_script_enabled=False)
        printed.emulate_media(media="print")
        for page in (printed, plain):
            assert page.locator(".card :is(.sentence, .told):visible").count() == count
