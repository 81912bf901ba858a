"""The benchmarks behind docs/benchmarks.md, one in each file."""
