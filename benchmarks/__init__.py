"""Benchmarks of the whole path. `make bench` runs them; docs/performance.md has the figures."""
