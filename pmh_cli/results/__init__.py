"""What users read and act on: CSV files, the report, pruning and scores."""
