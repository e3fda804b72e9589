"""`python -m qlbm_compiler` is `qlbmc`."""

import sys

from qlbm_compiler.cli import main

sys.exit(main())
