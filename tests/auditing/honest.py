"""The benchmark's tables, which are made without lifebayes."""

import sys
from importlib import import_module

from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))
tables, calibration = map(import_module, ("calibration_tables", "calibration"))
