"""``python -m mr_vmpc`` is ``mr-vmpc``."""

import sys

from mr_vmpc.cli import main

if __name__ == "__main__":
    sys.exit(main())
