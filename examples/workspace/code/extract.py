"""Gathers the weighing sheets into one long table.

raw/ holds R's ChickWeight data as one sheet for each diet, with a row for each chick and a column for each day.
"""

import csv
from pathlib import Path

Path("data").mkdir(exist_ok=True)
with open("data/weights.csv", "w", newline="") as out:
    table = csv.writer(out, lineterminator="\n")
    table.writerow(["diet", "chick", "day", "grams"])
    for sheet in sorted(Path("raw").glob("diet-*.csv")):
        for row in csv.DictReader(sheet.read_text().splitlines()):
            chick = row.pop("chick")
            for day, grams in row.items():
                table.writerow([sheet.stem.removeprefix("diet-"), chick, day.removeprefix("day"), grams])
