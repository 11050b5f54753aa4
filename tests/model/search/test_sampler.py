"""The chains against enumeration, and against the truth in series simulated from the prior."""

import numpy as np
import pytest
from scipy import stats

from knotwise.config.settings import Settings
from knotwise.model.draws.draws import draw
from knotwise.model.fit.inference import infer
from knotwise.model.marginal import score
from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL
from knotwise.model.numerics.random_numbers import seeded_rng
from knotwise.model.search.exact.enumeration import enumerate_states
from knotwise.model.search.mcmc.chains import BIRTH_OR_DEATH, INDEPENDENCE, MOVES, NOISE, PAIR, SHIFT, SIZE, Chains
from knotwise.model.search.mcmc.exploration import Explorer, Search
from knotwise.model.search.search import search
from knotwise.model.stages import complete
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER
from knotwise.model.terms.series import Series
from tests.model import dense
from tests.model.cases import NOISES, Case, bent_values, positions_with_gaps, random_case

MODELS = {
    "every kind of change": {},
    "knots alone, on a fine grid": {"jumps": False, "outliers": False, "grid_step": 0.5, "min_segment": 1},
    "shocks alone": {"knots": 0},
    "a given count": {"knots": 3, "outliers": False, "min_segment": 1},
    "flat at both ends": {"flat_start": True, "flat_end": True, "outliers": False},
}


def short_case(name):
    """Its prior is even over the counts, so that crowded states are common and every move has work to do."""
    rng = np.random.default_rng(2)
    t = positions_with_gaps(15, rng)
    case = Case(Series("", t, bent_values(t, rng, 0.4)), MODELS[name], NOISES[1::3], sizes=(2, 2, 2)).with_uneven_odds(
        rng
    )
    prior = case.target.prior
    most = np.minimum(prior.most, (3, 2, 2) if MODELS[name] else (2, 2, 1))
    allowed = np.isfinite(prior.log_placement) & (np.arange(prior.log_placement.shape[1]) <= most[:, None])
    even = np.where(allowed, -1.5 * np.arange(allowed.shape[1]), -np.inf)
    case.target = case.target._replace(prior=prior._replace(log_placement=even, most=most, capacity=int(most.sum())))
    return case


def features(states, n_candidates):
    """Indicators of each candidate, error model, scale, size and count, shape (states, features)."""
    chosen = np.where(
        np.arange(states.shape[1] - CHOSEN) < states[:, COUNT:CHOSEN].sum(axis=1)[:, None], states[:, CHOSEN:], -1
    )
    included = np.zeros((len(states), n_candidates + 1), dtype=bool)
    included[np.arange(len(states))[:, None], chosen] = True
    settings = states[:, :CHOSEN, None] == np.arange(4)
    return np.hstack([included[:, :-1], settings.reshape(len(states), -1)])


SWEEPS = {
    "two changes": [PAIR, PAIR, SIZE, NOISE, PAIR, SHIFT, BIRTH_OR_DEATH],
    "single changes": [BIRTH_OR_DEATH, SHIFT, SIZE, NOISE, BIRTH_OR_DEATH, SHIFT, SHIFT],
    "independence": [BIRTH_OR_DEATH, PAIR, SHIFT, SIZE, *[INDEPENDENCE] * 8],
}


def advance(target, proposals, starts, sweep, length, rng):
    return Chains(target, rng).run(proposals, starts, tuple(sweep), np.ones(starts.size, np.int64), length)


def warmed_up(target, chains, rng):
    explorer = Explorer(Chains(target, rng), Search())
    ends = explorer.start(chains)
    explorer.learn(advance(target, explorer.proposals, ends, SWEEPS["two changes"], 30, rng), ends)
    return explorer.proposals, ends


def worst_errors(name, sweeps=SWEEPS, spoil=lambda proposals: proposals):
    """For each sort of sweep: the largest gap to enumeration in any feature, in standard errors."""
    target, rng = short_case(name).target, seeded_rng(0, name)
    n_candidates, resolution, chains = len(target.candidates.kind), 30_000, 42
    sample = enumerate_states(target, resolution, rng)[1]
    expected = sample.weights @ features(sample.states, n_candidates) / sample.weights.sum()
    proposals, starts = warmed_up(target, chains, rng)
    for sort in sweeps:
        sweep = SWEEPS[sort] + [PAIR] * 3 * (name == "flat at both ends")  # No one knot is allowed there.
        records = advance(target, spoil(proposals), starts, sweep, 700, rng).as_rows()
        shares = features(records, n_candidates).reshape(chains, 700, -1)[:, 50:].mean(axis=1)
        errors = np.sqrt(shares.var(axis=0, ddof=1) / chains + (expected * (1 - expected) + 1e-3) / resolution)
        yield np.abs((shares.mean(axis=0) - expected) / errors).max()


@pytest.mark.parametrize("name", MODELS)
def test_chains_visit_states_as_often_as_enumeration_weighs_them(name):
    errors = list(worst_errors(name))
    assert max(errors) < 4.5, errors


@pytest.mark.parametrize("sort", ["two changes", "single changes"])
def test_that_comparison_notices_candidates_drawn_otherwise_than_they_are_weighed(sort):
    def spoil(proposals):
        return proposals._replace(places=proposals.places._replace(holder=proposals.places.holder // 2 * 2))

    assert next(worst_errors("shocks alone", [sort], spoil)) > 6


def test_that_comparison_notices_a_proposal_density_that_is_a_little_off():
    def spoil(proposals):
        proposals.mixture.summary[0] += 0.2 * proposals.mixture.n_changes
        return proposals

    assert next(worst_errors("shocks alone", ["independence"], spoil)) > 6


@pytest.mark.parametrize("seed", range(32))
def test_every_move_leaves_a_state_with_the_score_that_enumeration_gives_it(seed):
    case, rng = random_case(seed), seeded_rng(seed, "")
    records = advance(case.target, *warmed_up(case.target, 6, rng), range(len(MOVES)), 15, rng)
    assert records.fields["score"] == pytest.approx([*map(case.score, records.as_rows())], abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_schedule_finds_the_posterior_over_counts_scales_and_error_models(seed):
    rng = np.random.default_rng(seed)
    t = np.arange(1.0, 20)
    case = Case(Series("", t, bent_values(t, rng, 0.3)), {"jumps": False, "outliers": False}, NOISES)
    case = case.with_uneven_odds(rng)
    exact = complete(search(case.target, "exact", len(t), 4000, seeded_rng(0, "")))

    def summary(search_result):
        models = np.bincount(search_result.sample.states[:, MODEL], search_result.sample.weights, len(NOISES))
        return np.concatenate(
            [search_result.counts.ravel(), models / models.sum(), search_result.inclusion, search_result.last_knot]
        )

    runs = [complete(search(case.target, "mcmc", len(t), 1000, seeded_rng(run, ""))) for run in range(30)]
    assert all(run.diagnostics.converged for run in runs)
    found = np.array([summary(run) for run in runs])
    errors = np.sqrt(found.var(axis=0, ddof=1) / len(runs) + 1e-3**2)
    assert np.abs((found.mean(axis=0) - summary(exact)) / errors).max() < 4.5


@pytest.mark.parametrize("seed", range(6))
def test_a_zigzag_is_found_although_no_one_of_its_knots_pays_alone(seed):
    t = np.arange(1.0, 121)
    values = 100 + 0.5 * np.abs(t % 40 - 20) + 0.3 * np.random.default_rng(seed).normal(size=120)
    assert infer(Series(str(seed), t, values), Settings()).n_estimated == 5


def test_thirty_exact_steps_are_all_found():
    rng = np.random.default_rng(0)
    steps = np.sort(rng.choice(np.arange(5, 360, 3), 30, replace=False))
    values = 10 + np.cumsum(np.bincount(steps, rng.uniform(0.2, 1, 30).round(2), 365))
    posterior = infer(Series("", np.arange(1.0, 366), values), Settings())
    candidates, likely = posterior.problem.target.candidates, posterior.search_result.inclusion > 0.5
    assert candidates.right_start[likely].tolist() == steps.tolist()
    assert set(candidates.kind[likely]) == {JUMP}
    assert posterior.search_result.diagnostics.converged


@pytest.mark.parametrize("seed", range(3))
def test_a_given_count_that_only_just_fits_is_placed(seed):
    rng, t = np.random.default_rng(seed), np.arange(1.0, 41)
    case = Case(Series("", t, bent_values(t, rng)), {"knots": 7, "min_segment": 6, "margin": 1, "max_knots": 7})
    states = complete(search(case.target, "mcmc", len(t), 100, seeded_rng(seed, ""))).sample.states
    assert (states[:, COUNT + KNOT] == 7).all()
    assert np.isfinite([*map(case.score, states)]).all()


def awkward_case(seed):
    """Short, and often exact: a line, steps or spikes with no noise, or next to none."""
    rng = np.random.default_rng(seed)
    t = positions_with_gaps(int(rng.integers(12, 60)), rng)
    shapes = [t, (t - rng.choice(t)).clip(0), t >= rng.choice(t), t >= rng.choice(t), t == rng.choice(t), t == t[-1]]
    sizes = rng.normal(size=6) * 10.0 ** rng.integers(-2, 5, 6) * (rng.random(6) < 0.6) + np.eye(6)[0]
    values = sizes @ shapes + rng.choice([0, 1e-9, 1e-4, 1]) * rng.normal(size=len(t))
    knots, (jumps, outliers, start, end) = ["auto", "auto", 2, 0][seed % 4], rng.random(4) < [0.7, 0.7, 0.2, 0.2]
    model = {"knots": knots, "jumps": bool(jumps), "outliers": bool(outliers), "min_segment": seed % 3}
    model |= {"flat_start": bool(start and knots), "flat_end": bool(end and knots)}
    return Case(Series("", t, values - values.min() + 1), model, NOISES)


@pytest.mark.parametrize("seed", range(24))
def test_on_an_awkward_series_every_state_is_one_that_can_be_drawn_from(seed):
    case = awkward_case(seed)
    states = complete(search(case.target, "mcmc", len(case.series.values), 100, seeded_rng(seed, ""))).sample.states
    assert np.isfinite([*map(case.score, np.unique(states, axis=0))]).all()


def simulate_from_prior(case, rng):
    """A state and a series. The posterior does not depend on the line or on σ, so any will do."""
    prior, (kind, position), t = case.target.prior, case.target.candidates[:2], case.series.positions
    model = rng.choice(len(case.noises), p=dense.normalised(case.target.evidence.log_prior))
    y, chosen, sizes = np.linalg.solve(case.noises[model].whitener, rng.normal(size=len(t))), [], []
    for each, shape in ((KNOT, lambda c: (t - c).clip(0)), (JUMP, lambda c: t >= c), (OUTLIER, lambda c: t == c)):
        members = np.flatnonzero(kind == each)
        counts = np.arange(prior.most[each] + 1)
        ways = np.log([float(np.prod((len(members) - np.arange(k)) / np.arange(1, k + 1))) for k in counts])
        picked = rng.choice(
            members, rng.choice(counts, p=dense.normalised(prior.log_placement[each, counts] + ways)), False
        )
        sizes.append(rng.choice(prior.n_sizes[each], p=dense.normalised(prior.log_size[each, : prior.n_sizes[each]])))
        sd = (prior.inverse_g[each, sizes[-1]] * case.target.evidence.information[model, each]) ** -0.5
        y = y + sum(rng.normal(0, sd) * shape(place) for place in position[picked])
        chosen.extend(picked)
    return case.state(chosen, model, 0, sizes), y


def crowded(target):
    """With 15 to 18 changes in every state, of moderate sizes."""
    prior, fewest, most = target.prior, np.array([7, 4, 4]), np.array([8, 5, 5])
    counts = np.arange(prior.log_placement.shape[1])
    allowed = (counts >= fewest[:, None] * [[1], [0], [0]]) & (counts <= most[:, None])
    scarce = -30.0 * np.maximum(fewest[:, None] - counts, 0)
    placement = np.where(allowed, prior.log_placement + scarce, -np.inf)
    prior = prior._replace(log_placement=placement, fewest=fewest * [1, 0, 0], most=most, n_sizes=np.full(KINDS, 2))
    return target._replace(prior=prior._replace(log_size=np.full_like(prior.log_size, np.log(0.5))))


def calibration_p_value(series, length=30, prior=lambda target: target, spoil=lambda target: target):
    """The least p-value, times the number of quantities, that the truth's ranks among the draws are uniform."""
    rng, t = np.random.default_rng(0), np.arange(1.0, length + 1)

    def case_of(y):
        case = Case(Series("", t, y), {"transform": "none", "min_segment": 1}, NOISES[::2])
        case.target = prior(case.target)
        return case

    template, ranks = case_of(rng.normal(size=length)), []
    for i in range(series):
        truth, y = simulate_from_prior(template, rng)
        case, stream = case_of(y), seeded_rng(i, "")
        sample = complete(search(spoil(case.target), "mcmc", len(t), 100, stream)).sample
        states = np.vstack([truth, sample.states[:: len(sample.states) // 40]])
        included = features(states, len(case.target.candidates.kind))[:, : len(case.target.candidates.kind)]
        last_knot = (included * (case.target.candidates.kind == KNOT) * case.target.candidates.position).max(axis=1)
        quantities = np.column_stack(
            [
                states[:, [MODEL, score.SIZE + KNOT]],
                states[:, COUNT : COUNT + KINDS],
                last_knot,
                [*map(case.score, states)],
            ]
        ).round(6)
        sigmas = case.transforms[0].unit * draw(case.problem, sample, 100, True, stream).sigma
        below = np.append((quantities[1:] < quantities[0]).sum(axis=0), (sigmas < 1).sum())
        ties = np.append((quantities == quantities[0]).sum(axis=0), 1)
        ranks.append((below + rng.random(len(ties)) * ties) / np.append([len(states)] * quantities.shape[1], 101))
    return len(ranks[0]) * min(stats.kstest(column, "uniform").pvalue for column in np.array(ranks).T)


def test_the_truth_ranks_uniformly_among_the_draws():
    assert calibration_p_value(200) > 0.01


def test_it_does_so_with_fifteen_changes_or_more():
    assert calibration_p_value(50, 80, crowded) > 0.01


def test_calibration_rejects_a_sampler_that_counts_its_prior_twice():
    def spoil(target):
        return target._replace(prior=target.prior._replace(log_placement=2 * target.prior.log_placement))

    assert calibration_p_value(200, spoil=spoil) < 0.01


def test_calibration_with_many_changes_rejects_a_sampler_that_misjudges_the_noise():
    def spoil(target):
        return target._replace(prior=target.prior._replace(degrees_of_freedom=target.prior.degrees_of_freedom // 2))

    assert calibration_p_value(12, 80, crowded, spoil) < 0.01
