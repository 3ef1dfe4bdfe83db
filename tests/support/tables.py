"""Read the tables that the product writes, without its own reader."""

import csv


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def trial_rows(folder):
    return read_rows(folder / "trials.tsv")
