import sys

from tnqlbm.cli import main

sys.exit(main())
