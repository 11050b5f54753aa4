"""The cheap moves of one change: birth, death and shift (Green, 1995)."""

import math

from knotwise.arrays import Ints
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.elimination import loops_are_short
from knotwise.model.search.mcmc.pools import Lottery, chance_of, draw_ticket
from knotwise.model.search.mcmc.state import insert


@inlined
def propose_birth_or_death(places: Lottery, items: Ints, count: int, room: int, rng: Rng) -> tuple[int, float]:
    """Edits the `count` changes in `items`. Returns their new number, or −1, and the log of the Hastings ratio."""
    if uniform(rng) < 0.5:
        born = draw_ticket(places, rng)
        insert(items, count, born)
        return count + 1 if count < room else -1, -math.log((count + 1) * chance_of(places, born))
    if not count:
        return -1, 0.0
    return count - 1, math.log(count * chance_of(places, _remove(items, count, below(rng, count))))


@inlined
def propose_shift(kinds: Ints, members: Ints, rank: Ints, items: Ints, count: int, rng: Rng) -> int:
    """Move a change among the candidates of its kind, by a distance whose log is about uniform. It is symmetric."""
    old = _remove(items, count, below(rng, count))
    kind = kinds[old]
    places = rank[kind, len(kinds)]
    distance = int(math.exp(uniform(rng) * math.log(2 + places / 8)))
    place = rank[kind, old] + (distance if uniform(rng) < 0.5 else -distance)
    if not 0 <= place < places:
        return -1
    insert(items, count - 1, members[kind, place])
    return count


@inlined
def _remove(items: Ints, count: int, row: int) -> int:
    loops_are_short()
    old = items[row]
    for i in range(row + 1, count):
        items[i - 1] = items[i]
    return int(old)
