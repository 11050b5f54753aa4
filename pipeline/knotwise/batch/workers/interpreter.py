"""Economies for a Python process that is knotwise's alone: the command, or a worker. Never a caller's."""

import gc
import sys

# Imports and a chunk's rows make many small objects with no cycles, which the collector would scan over and over.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def economise() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    _keep_arrow_from_importing_pandas()


def _keep_arrow_from_importing_pandas() -> None:
    """pyarrow looks for pandas once, on making its first array. Finding it costs a third of a second and 50 MB."""
    import pyarrow as pa

    class Refusal:
        def find_spec(self, name: str, *_: object) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, Refusal())
    pa.array([0])
    del sys.meta_path[0]
