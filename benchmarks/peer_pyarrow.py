"""Reads a CSV file with pyarrow, and nothing more."""

import json
import sys

from pyarrow import csv

print(json.dumps({"rows": csv.read_csv(sys.argv[1]).num_rows}))
