import sys

from pyomo_decomp.cli.main import main

sys.exit(main())
