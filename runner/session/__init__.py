"""A session from preflight to report, and the folder that holds it."""
