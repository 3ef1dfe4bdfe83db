"""From a recording and its trials to trials.tsv, results.json and the report."""
