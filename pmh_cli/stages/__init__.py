"""The pipeline, one file for each stage. A stage reads files and writes files.

In order: scan, extract, vocab, index, hash, mine, verify, group. None imports another.
"""
