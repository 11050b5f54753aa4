"""`python -m knotwise`."""

import sys

from knotwise.cli import main

if __name__ == "__main__":
    sys.exit(main())
