"""The models and data that the benchmarks rank."""
