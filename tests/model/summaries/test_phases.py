import numpy as np
import pytest

from knotwise.model.summaries.phases import Change, Outline, outline
from knotwise.model.summaries.projection import project

T = np.arange(1.0, 201)


def turns(curve, sd=1e-4, changes=(), most=8, log_unit=0.0, t=T, values=None):
    """The times of the turns, and which are jumps, of a level that is known to within `sd` at each time."""
    noise = sd * np.random.default_rng(0).normal(size=(len(t), 50))
    quartiles = np.quantile(curve[:, None] + np.hstack([noise, -noise]), [0.5, 0.25, 0.75], axis=1)
    drawn = outline(t, quartiles, values, log_unit, list(changes), most)
    return t[drawn.starts[1:]].tolist(), drawn.is_jump[1:].tolist()


def hinge(at):
    return np.maximum(T - at, 0) / 200


def test_a_line_has_no_turn_and_a_broken_one_has_its_own():
    assert turns(T / 200) == turns(0 * T) == ([], [])
    assert turns(hinge(50) - 3 * hinge(120) + 0.4 * (T >= 170)) == ([50, 120, 170], [False, False, True])


def test_a_phase_of_one_step_is_a_jump():
    rough = np.random.default_rng(0).normal(size=200)
    assert turns(T / 200 + 0.1 * (T >= 120) + 1e-4 * rough) == ([120], [True])


def test_a_small_turn_on_a_steep_line_is_found_and_an_invisible_one_is_not():
    assert turns(T / 200 + 0.25 * hinge(80))[0] == [80]
    assert turns(T / 200 + 0.01 * hinge(80))[0] == []


@pytest.mark.parametrize("curve", [(T / 200) ** 2, np.tanh((T - 100) / 40), np.sqrt(T / 200), np.sin(T / 32)])
def test_a_smooth_curve_gets_a_few_bends_however_many_knots_it_has(curve):
    slopes = np.gradient(curve)
    knots = [Change(T[i], False, 10 * (slopes[i + 5] - slopes[i - 5]), False) for i in range(9, 195, 10)]
    times, jumps = turns(curve, changes=knots)
    assert 1 <= len(times) <= 4
    assert not any(jumps)


def test_smooth_values_are_outlined_whatever_the_draws_and_noisy_ones_are_not():
    knot, rough = [Change(60.0, False, 1.0, False)], 0.05 * np.random.default_rng(0).normal(size=200)
    assert turns(hinge(60), values=hinge(140), changes=knot)[0] == [140]
    assert turns(hinge(60), values=hinge(140) + rough)[0] == [60]
    assert turns(hinge(60), values=hinge(140) + 0.3 * (T == 20))[0] == [60]


def test_a_wiggle_that_is_lost_in_the_uncertainty_is_no_turn():
    wiggle = 0.05 * np.sin(T / 12)
    assert len(turns(wiggle)[0]) >= 4
    assert turns(wiggle, sd=0.1)[0] == []


def test_a_credible_and_sizeable_change_is_a_turn_though_it_is_too_late_to_weigh_much():
    curve, fall = np.sin(T / 10), Change(200.0, True, 0.0, False)
    assert 200 not in turns(curve - 0.6 * (T == 200))[0]
    assert [each[-1] for each in turns(curve - 0.6 * (T == 200), changes=[fall])] == [200, True]
    assert 200 not in turns(curve - 0.05 * (T == 200), changes=[fall])[0]


def test_a_jump_that_is_undone_at_once_is_not():
    blip = [Change(at, True, 0.0, False) for at in (90.0, 92.0)]
    assert turns(hinge(140) - 0.05 * np.isin(T, (90, 91)), changes=blip)[0] == [140]


def test_a_fixed_change_is_a_turn_whatever_its_size():
    fixed = [Change(30.0, False, 0.0, True), Change(77.0, True, 0.0, True)]
    assert turns(hinge(140), changes=fixed) == ([30, 77, 140], [False, True, False])


@pytest.mark.parametrize("most", [1, 2, 5, 100])
def test_there_are_no_more_phases_than_allowed(most):
    fixed = [Change(at, False, 1.0, True) for at in T[10:190:20]]
    assert len(turns(np.sin(T / 5), changes=fixed, most=most)[0]) in ([most - 1] if most < 10 else range(9, 100))


def test_the_turns_do_not_depend_on_the_scale_or_the_sign():
    walk = np.random.default_rng(1).normal(size=200).cumsum()
    assert turns(walk) == turns(7 - walk) == turns(1e-3 * walk, sd=1e-7)


def test_on_a_log_scale_the_large_years_get_the_phases():
    zigzag = np.interp(T, [1, 20, 40, 60, 150, 160, 200], [0, 1, -0.5, 1, 4, 3.3, 4])
    assert min(turns(zigzag, most=3, log_unit=2.0)[0]) > 140
    assert min(turns(zigzag, most=3)[0]) < 100


@pytest.mark.parametrize("seed", range(6))
def test_the_projection_is_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    t, level, weights = np.cumsum(rng.choice([1.0, 1, 4], 40)), rng.normal(size=(40, 7)), rng.uniform(0.1, 1, 40)
    starts, is_jump = np.array([0, 6, 15, 22, 33]) + rng.integers(3, size=5) * [0, 1, 1, 1, 1], rng.random(5) < 0.5
    (first, last), lengths = project(t, level, Outline(starts, is_jump, weights))

    def design(times, rows):
        return np.column_stack([np.maximum(times[:, None] - t[starts], 0), rows[:, None] >= starts[is_jump], times**0])

    root = np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(root * design(t, np.arange(40)), root * level)[0]
    ends = [min(t[i], t[i - 1] + 1) if jumps else t[i] for i, jumps in zip(starts[1:], is_jump[1:], strict=True)]
    assert t[starts] + lengths == pytest.approx([*ends, t[-1]])
    assert first == pytest.approx(design(t[starts], starts) @ coefficients, abs=1e-8)
    assert last == pytest.approx(design(t[starts] + lengths, starts) @ coefficients, abs=1e-8)
