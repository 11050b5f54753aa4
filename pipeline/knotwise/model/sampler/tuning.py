"""What the proposals have learnt from the states that the chains have seen."""

import numpy as np

from knotwise.arrays import Ints
from knotwise.model.candidates import KNOT
from knotwise.model.sampler.chains import Proposals
from knotwise.model.sampler.grafts import build_library
from knotwise.model.sampler.leaps import draw_maps
from knotwise.model.sampler.moves import Local, move_urn
from knotwise.model.sampler.steps import distance_urns
from knotwise.model.sampler.survey import survey
from knotwise.model.score import Target
from knotwise.model.stream import Stream


class Tuner:
    def __init__(self, target: Target, starts: Ints, landmarks: Ints, stream: Stream) -> None:
        self._target, self._landmarks, self._stream = target, landmarks, stream
        self._appeals = np.zeros(len(target.candidates.kind)), np.zeros(len(target.evidence.log_prior))
        self._seen = landmarks[:0]
        # Knots go first: a few shocks can fit a late bend so well that its knot would never gain by joining them.
        births, models = survey(target, starts, self._seen, *self._appeals, bool(target.prior.most[KNOT]), stream)
        local = Local(move_urn(), distance_urns(int(target.candidates.rank[:, -1].max())), births)
        self.proposals = Proposals(local, models, draw_maps(target, self._seen), build_library(self._seen, 0, stream))

    def note(self, states: Ints, memory: int) -> None:
        """Remember about `memory` states at most, up to half of them from these."""
        old, new = (each[:: 1 + 2 * len(each) // memory] for each in (self._seen, states.reshape(-1, states.shape[-1])))
        self._seen = np.concatenate([old, new])

    def aim_births(self, surveys: int) -> None:
        """Survey that many of the later states."""
        later = self._seen[len(self._seen) // 2 :]
        states = later[:: -(-len(later) // surveys)].copy() if surveys else later[:0]
        births, models = survey(self._target, states, self._seen, *self._appeals, False, self._stream)
        self.proposals = self.proposals._replace(local=self.proposals.local._replace(births=births), models=models)

    def aim_leaps(self) -> None:
        maps = draw_maps(self._target, np.concatenate([self._seen, self._landmarks]))
        self.proposals = self.proposals._replace(maps=maps)

    def aim_grafts(self) -> None:
        library = build_library(self._seen, len(self._target.candidates.kind), self._stream)
        self.proposals = self.proposals._replace(library=library)
