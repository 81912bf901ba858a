"""Generated pictures, papers, footage and containers, for benchmarks, training and tests."""
