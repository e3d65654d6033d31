"""This package holds whole fits, which run a sampler, show its progress and hand back a result."""
