import numpy as np
import polars as pl
import pytest

from knotwise.model.draws.draws import ABSENT
from knotwise.model.fit.inference import infer
from knotwise.model.numerics.quantiles import ranks_for
from knotwise.model.results.changes import follow_knots, segment_rows
from knotwise.model.results.history import constant_history
from knotwise.model.results.overview import posterior_rows
from knotwise.model.stages import complete
from knotwise.model.summaries.lasting import lasting_probabilities
from knotwise.model.terms.candidates import JUMP, OUTLIER
from knotwise.model.terms.series import Series, Window
from knotwise.simulation import scenario
from tests.model.cases import settings_for
from tests.model.panels import bent, fit, months, noise
from tests.model.shares import assert_at_least, assert_covers, holds

T = np.arange(1.0, 121)
WINDOWS = (Window("1y", 108.0, 120.0), Window("all", 1.0, 120.0))
AUTO = settings_for()


def as_frame(columns):
    named = {}
    for key, values in columns.items():
        named |= {key: list(values)} if isinstance(key, str) else dict(zip(key, values, strict=True))
    return pl.DataFrame(named).fill_nan(None)


def monthly(values):
    return Series("", T, np.array(values, float), periods=(7.0,), steps_per_year=12.0, windows=WINDOWS)


def history(values, settings=AUTO):
    tables = complete(posterior_rows(infer(monthly(values), settings), settings))
    return {name: as_frame(tables[name]) for name in ("phases", "growth", "series")}


def test_a_bend_and_a_jump_are_told_with_their_sizes():
    truth = 100 + 0.5 * T - 1.0 * np.maximum(T - 40, 0) - 30 * (T >= 90)
    tables = history(truth + 0.3 * noise(120), settings_for(model={"transform": "none"}))
    phases = tables["phases"]
    assert phases.select("phase", "begins_with", "direction").rows() == [
        (1, "start", "rising"),
        (2, "bend", "falling"),
        (3, "jump", "falling"),
    ]
    assert phases["start_time"].to_list() == [1, pytest.approx(40, abs=1), 90]
    assert phases["end_time"].to_list() == [*phases["start_time"][1:], 120]
    assert phases["slope"].to_list() == pytest.approx([0.5, -0.5, -0.5], abs=0.03)
    assert phases["start_level"][2] - phases["end_level"][1] == pytest.approx(-30, abs=0.6)
    assert phases["p_lasting"].to_list() == [None, pytest.approx(1, abs=0.02), pytest.approx(1, abs=0.02)]
    assert tables["series"].select("phase_start_time", "phase_direction").row(0) == (90, "falling")
    year, whole = tables["growth"].rows(named=True)
    assert (year["change"], year["p_positive"]) == (pytest.approx(-6, abs=0.3), 0)
    assert year["growth_pct_per_year"] == pytest.approx(year["change_pct"])
    assert whole["growth_pct_per_year"] == pytest.approx(100 * ((50 / 100.5) ** (12 / 119) - 1), abs=0.1)


@pytest.mark.parametrize(("name", "count", "least"), [("line", 1, 0.95), ("line_ar", 1, 0.85), ("one", 2, 0.85)])
def test_noise_gets_one_phase_and_a_bend_two(name, count, least):
    right = [len(history(values)["phases"]) == count for values in scenario(name, 40)[0]]
    assert np.mean(right) >= least - 2 * np.sqrt(least * (1 - least) / 40)


def test_a_walk_has_phases_that_do_not_last_and_its_change_is_covered():
    rng = np.random.default_rng(3)
    levels = 50 + 0.5 * rng.normal(size=(150, 120)).cumsum(axis=1)
    result = fit(levels + rng.normal(size=levels.shape), months(120), sampling={"draws": 399})
    phases = result.phases.group_by("series_id").agg(pl.len(), lasts=(pl.col("p_lasting") > 0.9).any())
    assert phases["len"].median() >= 2
    assert_at_least(~phases["lasts"], 0.96)
    assert_covers(holds(result.growth, "change_", levels[:, -1:] - levels[:, [107, 0]]), 0.92, 0.96)


def test_the_chance_that_a_turn_lasts_is_the_share_of_draws_with_a_change_near_it():
    rng, shape = np.random.default_rng(0), (3, 1000)
    draws = infer(monthly(bent(120)), AUTO).draws._replace(
        knots=np.where(rng.random(shape) < 0.5, np.inf, rng.integers(1, 121, shape)),
        shock_kind=rng.choice([ABSENT, JUMP, OUTLIER], shape),
        shock_at=rng.integers(120, size=shape),
    )
    found = lasting_probabilities(draws, T, np.array([1.0, 60, 68, 120]))
    jumps = np.where(draws.shock_kind == JUMP, T[draws.shock_at], np.inf)
    reach = 119 / 8

    def share(knots, shifts):
        near = (knots[0] <= draws.knots) & (draws.knots <= knots[1]), (shifts[0] <= jumps) & (jumps <= shifts[1])
        return np.vstack(near).any(axis=0).mean()

    assert found[1:].tolist() == [
        share((60 - reach, 64), (60 - reach / 4, 62)),
        share((64, 68 + reach), (66, 68 + reach / 4)),
    ]


@pytest.mark.parametrize("transform", ["none", "log"])
def test_with_named_errors_the_phases_are_the_segments(transform):
    settings = settings_for("textbook", model={"knots": 2, "transform": transform})
    posterior, ranks = infer(monthly(bent(120, 50) + np.maximum(T - 90, 0)), settings), ranks_for(1000, (0.95,))
    segments = as_frame(segment_rows(follow_knots(posterior, ranks, 0.95, True).segments))
    phases = as_frame(complete(posterior_rows(posterior, settings))["phases"])
    shared = [name for name in segments.columns if name in phases.columns]
    assert len(shared) == 8
    assert phases.select(shared).equals(segments.select(shared))


@pytest.mark.parametrize(("most", "starts"), [(8, [1, 50, 80]), (2, [1, 80]), (1, [1])])
def test_with_named_errors_jumps_are_turns_too_and_the_largest_are_kept(most, starts):
    settings = settings_for("textbook", model={"jumps": True}, phases={"max": most})
    phases = history(bent(120, 50, sd=0.05) + 90 * (T >= 80), settings)["phases"]
    assert phases["start_time"].to_list() == starts
    if most == 8:
        assert phases["start_level"][2] - phases["end_level"][1] == pytest.approx(90, abs=0.2)


@pytest.mark.parametrize(
    "settings", [AUTO, settings_for("textbook", model={"knots": 0, "zeros": "auto", "seasonality": "auto"})]
)
def test_a_launch_a_closure_and_a_stop_are_phases_at_zero_but_a_routine_closing_is_not(settings):
    is_open = (T > 10) & ((T < 50) | (T >= 62)) & (T <= 110) & (T % 7 != 0)
    tables = history((100 + noise(120)) * is_open, settings)
    phases = tables["phases"]
    assert phases["start_time"].to_list() == [1, 11, 50, 62, 111]
    assert phases["begins_with"].to_list() == ["start", *["jump"] * 4]
    level = 100 * (6 / 7 if settings is AUTO else 1)  # Only the default's is a mean over closed days too.
    assert phases["end_level"].to_list() == pytest.approx([0, level, 0, level, 0], abs=1)
    assert phases["p_lasting"].to_list() == [None, 1, 1, 1, 1]
    assert phases["end_time"][-1] == 120
    assert tables["growth"]["change_pct"].to_list() == [-100, None]


@pytest.mark.parametrize(("most", "starts"), [(8, [1, 50, 62, 111]), (3, [1, 111]), (1, [1])])
def test_a_stop_is_the_last_spell_to_be_left_out(most, starts):
    is_open = ((T < 50) | (T >= 62)) & (T <= 110)
    tables = history((100 + noise(120)) * is_open, settings_for(phases={"max": most}))
    assert tables["phases"]["start_time"].to_list() == starts
    assert tables["growth"]["change_pct"].to_list() == [-100, -100]


def test_a_fall_on_the_last_day_is_a_phase_without_a_slope():
    settings = settings_for(model={"fixed_jumps": [120]})
    series = monthly(100 + noise(120) - 36 * (T == 120))._replace(fixed_jumps=(120.0,))
    last = as_frame(complete(posterior_rows(infer(series, settings), settings))["phases"]).row(-1, named=True)
    assert (last["start_time"], last["begins_with"], last["slope"], last["direction"]) == (120, "jump", None, "flat")
    assert last["end_level"] == pytest.approx(64, abs=3)


def test_no_level_leaves_the_bounds():
    values = np.minimum(100 - 50 * np.exp(-T / 25) + noise(120), 100)
    assert history(values, settings_for(model={"bounds": (0, 100)}, phases={"max": 1}))["phases"]["end_level"][0] == 100


def test_a_constant_has_not_grown():
    tables = constant_history(monthly(0 * T + 5), AUTO)
    assert as_frame(tables["phases"]).row(0) == (1, 1, 120, "start", 5, 5, *[0] * 6, "flat", *[None] * 3)
    assert as_frame(tables["growth"]).row(1) == ("all", 1, 120, *[0] * 10)


def test_a_short_burst_has_no_yearly_rate_in_any_table():
    values = 100 + 50 * np.clip(T - 40, 0, 40) + noise(120)
    settings = settings_for(model={"transform": "none"})
    tables = complete(posterior_rows(infer(monthly(values)._replace(steps_per_year=365.25), settings), settings))
    level = pytest.approx(0, abs=25)
    for table, expected in {
        "phases": [level, None, level],
        "segments": [level, None, level],
        "growth": [None] * 2,
    }.items():
        assert as_frame(tables[table])["growth_pct_per_year"].to_list() == expected
