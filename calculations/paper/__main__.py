"""usage: python -m calculations.paper [FIGURE ...] [-o DIR]

Results are kept in DIR, and a later call reuses or continues those of an unchanged job.
"""

import argparse
import logging
from pathlib import Path

from swe_aiida.plots.catalogue import save_figure

from .figures import FIGURES, Runs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("figures", nargs="*", type=int, help="1 to 5; by default all")
parser.add_argument("-o", "--output", type=Path, default="results/paper")
arguments = parser.parse_args()
if unknown := set(arguments.figures) - set(FIGURES):
    parser.error(f"the paper has no figure {unknown.pop()}")
arguments.output.mkdir(parents=True, exist_ok=True)
logging.basicConfig(format="%(message)s")
logging.getLogger("swe_aiida").setLevel(logging.INFO)
for number in arguments.figures or FIGURES:
    path = arguments.output / f"paper-{number}.png"
    save_figure(FIGURES[number](Runs(arguments.output)), path)
    print(f"wrote {path}")
