"""From verdicts to groups: components, their ids, and which files to keep."""
