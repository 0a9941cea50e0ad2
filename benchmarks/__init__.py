"""Speed and memory. Each runs from the root of a checkout, as `python -m benchmarks.NAME`."""
