"""``python -m swreg``."""

import sys

from swreg._cli import main

if __name__ == "__main__":
    sys.exit(main())
