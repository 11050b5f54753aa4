"""Indices that compiled code knows not to be negative, which spares it the test for counting from the end."""

from knotwise.model.numerics.compiler import inlined


@inlined
def natural(index: int) -> int:
    """The same index, which must lie below 2³¹."""
    return int(index & 0x7FFFFFFF)
