"""Random numbers for kernels: a SplitMix64 stream whose whole state is one array element.

A NumPy generator costs more to create and pass to compiled code than a one-knot enumeration does.
"""

import hashlib
import math
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Floats
from knotwise.model.compiler import inlined, leaf

Stream = NDArray[np.uint64]
NormalTable = NDArray[np.float32]

_TABLE_BITS = 16


def open_stream(seed: int, key: str) -> Stream:
    """The stream of one series, the same on every machine and with every library version."""
    digest = hashlib.blake2b(f"{seed}:{key}".encode(errors="surrogatepass"), digest_size=8).digest()
    return np.array([int.from_bytes(digest, "little")], dtype=np.uint64)


def numpy_generator(stream: Stream) -> np.random.Generator:
    """For the few uses outside kernels. It does not advance the stream, so they change no other number."""
    return np.random.default_rng(int(stream[0]))


@cache
def normal_table() -> NormalTable:
    """The midpoints of equally probable slices of N(0, 1): the negative ones, then their mirror images."""
    size, quantile = 1 << _TABLE_BITS, NormalDist().inv_cdf
    lower = np.array([quantile((i + 0.5) / size) for i in range(size // 2)], dtype=np.float32)
    return np.concatenate([lower, -lower])


@inlined
def _bits(stream: Stream) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed: np.uint64 = stream[0]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inlined
def uniform(stream: Stream) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(_bits(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def below(stream: Stream, count: int) -> int:
    """One of 0, …, count − 1."""
    return int(uniform(stream) * count)


@leaf
def fill_normal(stream: Stream, table: NormalTable, out: Floats) -> None:
    """Standard normal values in antithetic pairs, whose sizes are stratified and shuffled.

    Each value is N(0, 1) and independent of other calls', but their mean, variance and tails have next to no error.
    """
    pairs, offset = len(out) // 2, uniform(stream)
    stride = len(table) // 2 / max(pairs, 1)
    for pair in range(pairs):
        word = _bits(stream)
        other = np.int64((word >> np.uint64(32)) * np.uint64(pair + 1) >> np.uint64(32))
        value = table[int((pair + offset) * stride) + np.int64(word & np.uint64(1)) * (len(table) // 2)]
        out[2 * pair], out[2 * pair + 1] = out[2 * other], out[2 * other + 1]
        out[2 * other], out[2 * other + 1] = value, -value
    if len(out) % 2:
        out[len(out) - 1] = table[below(stream, len(table))]


@leaf
def fill_chi_square(stream: Stream, table: NormalTable, freedom: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = chi_square(stream, table, freedom)


@inlined
def chi_square(stream: Stream, table: NormalTable, freedom: int) -> float:
    """By Marsaglia and Tsang's rejection method for the gamma distribution."""
    if freedom == 1:
        return -2.0 * math.log(uniform(stream)) * math.cos(math.pi * uniform(stream)) ** 2
    shape = 0.5 * freedom - 1 / 3
    spread = 1 / math.sqrt(9 * shape)
    while True:
        normal = float(table[_bits(stream) >> np.uint64(64 - _TABLE_BITS)])
        cube, chance = (1 + spread * normal) ** 3, uniform(stream)
        if cube > 0 and (
            chance < 1 - 0.0331 * normal**4 or math.log(chance) < 0.5 * normal**2 + shape * (1 - cube + math.log(cube))
        ):
            return 2 * shape * cube
