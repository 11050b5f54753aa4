"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood, 2014), whose state is one array element.

A NumPy generator costs more to create and pass to compiled code than a one-knot enumeration does.
"""

import hashlib
import math
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.elementary import log1p

Rng = NDArray[np.uint64]
NormalTable = NDArray[np.float32]

_LEAST_SIZES = 1 << 15
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


def seeded_rng(seed: int, key: str) -> Rng:
    """The generator of one series, the same on every machine and with every library version."""
    digest = hashlib.blake2b(f"{seed}:{key}".encode(errors="surrogatepass"), digest_size=8).digest()
    return np.array([int.from_bytes(digest, "little")], dtype=np.uint64)


def numpy_generator(rng: Rng) -> np.random.Generator:
    """For the few uses outside kernels. It does not advance `rng`, so they change no other number."""
    return np.random.default_rng(int(rng[0]))


@cache
def normal_table(count: int) -> NormalTable:
    """What `fill_normal` needs to make `count` values at a time: the midpoints of equally probable slices of |N(0, 1)|.

    They are dealt out to the rows, so that each row is a stratified sample. It is shuffled, and then written twice.
    """
    pairs, quantile = (count + 1) // 2, NormalDist().inv_cdf
    rows = math.ceil(_LEAST_SIZES / pairs)
    sizes = np.array([quantile(0.5 + (i + 0.5) / (2 * rows * pairs)) for i in range(rows * pairs)], dtype=np.float32)
    strata = np.random.RandomState(0).random((rows, pairs)).argsort(axis=1)  # NumPy never changes this generator.
    return np.tile(sizes[strata * rows + np.arange(rows)[:, None]], 2)


@inlined
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def _bits(rng: Rng) -> np.uint64:
    rng[0] += _INCREMENT
    return _mix(rng[0])


@inlined
def _reserve(rng: Rng, count: int) -> np.uint64:
    """Take that many words at once, for a loop that vectorises. `_word` reads them from what is returned."""
    start: np.uint64 = rng[0]
    rng[0] += np.uint64(count) * _INCREMENT
    return start


@inlined
def _word(start: np.uint64, i: int) -> np.uint64:
    return _mix(start + np.uint64(i + 1) * _INCREMENT)


@inlined
def _fraction(word: np.uint64) -> float:
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(rng: Rng) -> float:
    """Strictly between 0 and 1."""
    return _fraction(_bits(rng))


@inlined
def below(rng: Rng, count: int) -> int:
    """One of 0, …, count − 1."""
    return int(uniform(rng) * count)


@inlined
def normal(rng: Rng, table: NormalTable) -> float:
    word = _bits(rng)
    size = float(table.reshape(-1)[(word >> np.uint64(32)) * np.uint64(table.size) >> np.uint64(32)])
    return size if word & np.uint64(1) else -size


@leaf
def fill_normal(rng: Rng, table: NormalTable, out: Floats) -> None:
    """Standard normal values in antithetic pairs, whose sizes are stratified and shuffled.

    Each value is N(0, 1) and independent of other calls', but their mean, variance and tails have next to no error.
    """
    sizes = table[below(rng, len(table)), below(rng, table.shape[1] // 2) :]
    start = _reserve(rng, len(out) // 2)
    for pair in range(len(out) // 2):
        value = sizes[pair] if _word(start, pair) & np.uint64(1) else -sizes[pair]
        out[np.uint64(2 * pair)], out[np.uint64(2 * pair + 1)] = value, -value
    if len(out) % 2:
        out[len(out) - 1] = normal(rng, table)


@leaf
def fill_chi_square(rng: Rng, table: NormalTable, degrees_of_freedom: int, out: Floats) -> None:
    """By Marsaglia and Tsang's rejection method for the gamma distribution. The first proposals are stratified."""
    if degrees_of_freedom == 1:
        for i in range(len(out)):
            out[i] = -2.0 * math.log(uniform(rng)) * math.cos(math.pi * uniform(rng)) ** 2
        return
    fill_normal(rng, table, out)
    shape, start = 0.5 * degrees_of_freedom - 1 / 3, _reserve(rng, len(out))
    for i in range(len(out)):
        out[i] = _propose(shape, out[i], _fraction(_word(start, i)))
    for i in range(len(out)):
        while not out[i]:
            out[i] = _propose(shape, normal(rng, table), uniform(rng))


@inlined
def _propose(shape: float, z: float, chance: float) -> float:
    """Zero if it is rejected."""
    step = z * (1 / math.sqrt(9 * shape))
    cube = (1 + step) * (1 + step) * (1 + step)
    accepted = step > -1 and log1p(chance - 1) < 0.5 * z * z + shape * (1 - cube + 3 * log1p(step))
    return 2 * shape * cube if accepted else 0.0
