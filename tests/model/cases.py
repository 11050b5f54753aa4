"""Small seeded problems, each as the kernels see it and as the dense twin does."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.marginal.layout import lay_out
from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL, SIZE, TRANSFORM, log_posterior, new_factor
from knotwise.model.noise.models import Arima, noise_models
from knotwise.model.search.mcmc.state import new_states
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER
from knotwise.model.terms.season import seasonal_columns
from knotwise.model.terms.series import Series
from knotwise.model.terms.transform import standardise
from tests.model import dense

FLAT_ENDS = [(False, False), (True, False), (False, True), (True, True)]
NOISES = [
    Arima(),
    Arima(ar=(0.7,)),
    Arima(ma=(-0.9,)),
    Arima(ar=(1.2, -0.6), ma=(0.4,), nugget=0.1),
    Arima(d=1, nugget=0.2),
    Arima(ar=(0.5,), d=1, ma=(-0.8,)),
]
DRIFTING_NOISES = [Arima(d=2), Arima(ar=(-0.3,), d=2, ma=(-0.6, 0.2))]


def settings_for(preset="auto", **sections):
    return Settings.model_validate({"preset": preset, **sections})


def positions_with_gaps(length, rng):
    return np.cumsum([1.0, *rng.choice([1, 2, 4], length - 1, p=[0.8, 0.12, 0.08])])


def bent_values(t, rng, change=0.6):
    """Positive, with one bend and unit noise."""
    return 40 + 0.2 * t + change * np.abs(t - rng.uniform(t[2], t[-3])) + rng.normal(size=len(t))


class Case:
    def __init__(self, series, model, noises=(NOISES[0],), flat_knots=False, frequencies=(), sizes=None):
        """`sizes` cuts each kind's grid of g to that length, which makes enumeration affordable."""
        self.series, self.model = series, settings_for(model=model).model
        self.transforms, standardised = standardise(series.values, self.model.transform)
        self.noises = [dense.Noise(series.positions, *noise[:3], nugget=noise.nugget) for noise in noises]
        layout = lay_out(
            series,
            seasonal_columns(np.array(frequencies, dtype=float), series.positions),
            self.model,
            flat_knots,
            noises[0].d == 2,
        )
        if sizes:
            layout = layout._replace(prior=layout.prior._replace(n_sizes=np.minimum(layout.prior.n_sizes, sizes)))
        errors = noise_models(noises, np.log(np.arange(1.0, len(noises) + 1)))
        self.problem = layout.problem(errors, self.transforms, standardised)
        self.target = self.problem.target
        self.trend = dense.Trend(
            fixed_knots=series.fixed_knots,
            fixed_jumps=series.fixed_jumps,
            frequencies=frequencies,
            flat_start=self.model.flat_start,
            flat_end=self.model.flat_end,
        )

    def with_uneven_odds(self, rng):
        candidates = self.target.candidates
        self.target = self.target._replace(
            candidates=candidates._replace(odds=rng.lognormal(0, 1, len(candidates.odds)))
        )
        self.problem = self.problem._replace(target=self.target)
        return self

    def state(self, chosen, model=0, transform=0, sizes=(0, 0, 0)):
        state = np.zeros(CHOSEN + self.target.prior.capacity + 1, dtype=np.int64)
        counts = np.bincount(self.target.candidates.kind[list(chosen)], minlength=KINDS)
        state[MODEL], state[TRANSFORM], state[SIZE:COUNT], state[COUNT:CHOSEN] = (
            model,
            transform,
            sizes * (counts > 0),
            counts,
        )
        state[CHOSEN : CHOSEN + len(chosen)] = chosen
        return state

    def random_state(self, rng):
        """One that the prior allows, with its changes in any order."""
        prior, candidates = self.target.prior, self.target.candidates
        while True:
            counts = rng.integers(prior.fewest, np.minimum(prior.most, prior.fewest + 3) + 1)
            chosen = [rng.choice(np.flatnonzero(candidates.kind == k), n, replace=False) for k, n in enumerate(counts)]
            spaced = all(np.diff(np.sort(candidates.position[chosen[KNOT]])) >= self.model.min_segment - 1e-6)
            if spaced and np.isfinite(prior.log_placement[KNOT, counts[KNOT]]):
                setting = rng.integers(len(self.noises)), rng.integers(len(self.transforms))
                sizes = rng.integers(np.minimum(prior.n_sizes, 8))
                return self.state(rng.permutation(np.concatenate(chosen)), *setting, sizes)

    def score(self, state):
        return log_posterior(self.target, state, new_factor(self.target.prior), 0)

    def regression(self, state):
        """The twin's fit. Logs are multiplied by the geometric mean, which makes the scales comparable."""
        chosen = np.sort(state[CHOSEN : CHOSEN + state[COUNT:CHOSEN].sum()])
        kinds, places = self.target.candidates.kind[chosen], self.target.candidates.position[chosen]
        trend = self.trend._replace(
            knots=places[kinds == KNOT], jumps=places[kinds == JUMP], outliers=places[kinds == OUTLIER]
        )
        y = self.series.values
        y = np.exp(np.log(y).mean()) * np.log(y) if self.transforms[state[TRANSFORM]].is_log else y
        inverse_g = self.target.prior.inverse_g[range(KINDS), state[SIZE:COUNT]]
        precisions = inverse_g * self.target.evidence.information[state[MODEL]]
        by_role = {"knot": precisions[KNOT], "jump": precisions[JUMP], "outlier": precisions[OUTLIER]}
        return dense.Regression(self.series.positions, y, trend, self.noises[state[MODEL]], by_role)

    def dense_score(self, state):
        prior, counts = self.target.prior, state[COUNT:CHOSEN]
        log_sizes = prior.log_size[range(KINDS), state[SIZE:COUNT]][counts > 0]
        log_prior = np.log(state[MODEL] + 1) + prior.log_placement[range(KINDS), counts].sum() + log_sizes.sum()
        log_prior += np.log(self.target.candidates.odds[state[CHOSEN : CHOSEN + counts.sum()]]).sum()
        return log_prior + self.regression(state).log_evidence


def random_case(seed):
    """The first 32 seeds cross flat ends, fixed knots, twice-differenced errors and flat priors; the rest is random."""
    rng = np.random.default_rng(seed)
    (flat_start, flat_end), fixed, drifting, flat_knots = FLAT_ENDS[seed % 4], seed & 4, seed & 8, bool(seed & 16)
    length = int(rng.integers(24, 45))
    t = positions_with_gaps(length, rng) if rng.random() < 0.6 else np.arange(1.0, length + 1)
    if rng.random() < 0.2:
        t[1:] += rng.uniform(-0.2, 0.2, length - 1)
    series = Series(
        key=str(seed),
        positions=t,
        values=bent_values(t, rng),
        fixed_knots=(t[7] + 0.25, t[15])[: rng.integers(1, 3)] if fixed else (),
        fixed_jumps=(t[11], t[20])[: rng.integers(3)],
    )
    model = {
        "knots": int(rng.integers(2, 4)) if flat_knots or rng.random() < 0.3 else "auto",
        "flat_start": flat_start,
        "flat_end": flat_end,
        "grid_step": float(rng.choice([1, 1, 0.3, 2])),
        "margin": float(rng.choice([0, 1, 2.5])),
        "min_segment": float(rng.choice([0, 1, 3])),
    }
    frequencies = [(), (1 / 5.3, -1 / 5.3), (0.25, -0.25, 0.5)][rng.integers(3)]
    case = Case(series, model, DRIFTING_NOISES if drifting else NOISES, flat_knots, frequencies)
    return case if flat_knots else case.with_uneven_odds(rng)


def random_states(rng, count, length=150):
    """States with up to five changes, most of them near two places; the candidates; and each state's changes."""
    t = np.arange(1.0, length + 1)
    candidates = Case(Series("", t, bent_values(t, rng)), {}).target.candidates
    states, chosen, places = new_states(count, 5), [], np.arange(len(candidates.kind))
    odds = 0.01 + np.exp(-np.abs(places - 100) / 6) + np.exp(-np.abs(places - places[-1]) / 3)
    for fields, row in zip(states.fields, states.changes, strict=True):
        changes = np.sort(rng.choice(places, rng.integers(6), replace=False, p=odds / odds.sum()))
        row[:], row[: len(changes)] = rng.choice(places), changes
        fields["n_changes"], fields["counts"] = len(changes), np.bincount(candidates.kind[changes], minlength=3)
        fields["model"], fields["transform"], fields["score"] = rng.integers(5), rng.integers(2), rng.normal()
        fields["sizes"] = rng.integers(4, size=3)
        chosen.append(changes)
    return states, candidates, chosen
