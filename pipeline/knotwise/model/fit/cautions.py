"""What a reader should know before acting on a fit, in words for the series' message."""

from knotwise.config.model import ModelSettings
from knotwise.model.marginal.score import Target
from knotwise.model.search.search import SearchResult, shocks_are_capped
from knotwise.model.terms.candidates import KNOT
from knotwise.model.terms.priors import OBSERVATIONS_PER_KNOT

_BINDING_SHARE = 0.25
_CLEAR_CHANGE = 0.6
_MOST_OF_A_KNOT = (0.025, 0.975)


def cautions(search_result: SearchResult, target: Target, model: ModelSettings) -> list[str]:
    notes, diagnostics = [], search_result.diagnostics
    if diagnostics is not None and not diagnostics.converged:
        notes.append(
            f"the chains did not converge (ess {diagnostics.ess:.0f}, rhat {diagnostics.rhat:.2f}), "
            "so another seed may place the knots differently"
        )
    if diagnostics is not None and shocks_are_capped(target, search_result.sample.states):
        notes.append("there are more jumps or outliers than the model allows: the noise is uneven, so trust it less")
    if model.knots == "auto":
        counts, most = search_result.counts.sum(axis=0), int(target.prior.most[KNOT])
        if most and counts[most] >= _BINDING_SHARE:
            reason = "" if most == model.max_knots else f" (one knot to {OBSERVATIONS_PER_KNOT} observations)"
            notes.append(f"max_knots binds at {most}{reason}: the trend may bend more often, or be a smooth curve")
        if counts.argmax() == 0 and search_result.any_knot >= _CLEAR_CHANGE:
            notes.append("the trend probably bent, but no one number of knots is likelier than none: see knot_counts")
    elif model.knots and _widest_place(search_result, target, model.knots) > 1 / (model.knots + 1):
        notes.append(
            f"the data cannot tell where {'the' if model.knots == 1 else 'every'} knot lies, so the trend may bend "
            'less often than model.knots asks: see the bounds of its time, or try "auto"'
        )
    return notes


def _widest_place(search_result: SearchResult, target: Target, count: int) -> float:
    """The longest stretch that it takes to hold most of one knot, as a share of the range where knots may lie."""
    members, place = target.candidates.members[KNOT, : target.candidates.rank[KNOT, -1]], target.candidates.position
    if len(members) < 2:
        return 0.0
    expected = search_result.inclusion.take(members[:-1]).cumsum()
    ends = expected.searchsorted([knot + share for knot in range(count) for share in _MOST_OF_A_KNOT]).tolist()
    first, last, *ends = (place.item(members.item(i)) for i in (0, -1, *ends))
    return float(max(upper - lower for lower, upper in zip(ends[::2], ends[1::2], strict=True)) / (last - first))
