"""Sessions from protocol to report: engine, recorder, alignment, analysis and commands."""
