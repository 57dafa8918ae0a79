"""python -m fishidx.examples FOLDER"""

import sys
from pathlib import Path

from fishidx.examples import write_samples

if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
