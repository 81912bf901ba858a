"""The work folder: its formats, their versions, the result tables and the lock."""
