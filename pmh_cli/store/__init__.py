"""The work folder: formats, versions, atomic writes and the lock."""
