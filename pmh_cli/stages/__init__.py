"""The pipeline, with a file or a folder for each stage. A stage reads files and writes files.

In order: scan, extract, vocab, index, hash, mine, search, verify, group, keep. Each has a `run`.
"""
