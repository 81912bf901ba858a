"""Generated pictures with known copies, for `pmh demo`, the tests and the benchmarks."""
