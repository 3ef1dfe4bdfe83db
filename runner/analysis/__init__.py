"""Functions from arrays to frozen results: no files, devices or printing."""
