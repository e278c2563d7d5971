import sys

from surrobench.cli import main

sys.exit(main())
