"""Print the optimum of each sample of some hard studies, as one line of JSON for each study.

    python hard_samples.py [SEED] > before.jsonl

Run it before a change to the optimiser, and give the file to optima.py afterwards.
"""

import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests" / "optimize"))
from multimodal_studies import STUDIES, optima

if __name__ == "__main__":
    for study in STUDIES:
        print(json.dumps(optima(study, study[-1], *map(int, sys.argv[1:]))), flush=True)
