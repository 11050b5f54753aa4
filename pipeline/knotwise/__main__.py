"""The `knotwise` program, and `python -m knotwise`."""

import sys

from knotwise.cli import main


def program() -> int:
    """`main`, in a process that is the command's alone, so that no caller's use of pandas can be disturbed."""
    from knotwise.batch.serving import keep_arrow_from_importing_pandas

    return main(prepare=keep_arrow_from_importing_pandas)


if __name__ == "__main__":
    sys.exit(program())
