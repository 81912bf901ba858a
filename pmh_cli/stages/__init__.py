"""The pipeline. Each stage reads files in the work folder and writes files there."""
