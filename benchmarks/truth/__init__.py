"""Whether the answers are true of real prices. See docs/benchmarks.md for the files that these studies read."""
