"""A minimum and a maximum whose running forms vectorise, which those of the built-in `min` and `max` do not.

They are for compiled code only, and for numbers that are not NaN.
"""

from typing import Any

from numba.extending import intrinsic


def _chooser(comparison: str) -> Any:
    def choose(context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *values, flags=["fast"]), *values, flags=["fast"])

        return first(first, first), generate

    return intrinsic(choose)


lesser, greater = _chooser("<"), _chooser(">")
