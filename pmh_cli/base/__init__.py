"""What every layer uses: the core types, settings, errors and small helpers."""
