"""python -m fishidx.simulation.samples FOLDER"""

import sys
from pathlib import Path

from fishidx.simulation.samples import write_samples

if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
