"""This package runs chains: it spreads them over devices, bounds their memory, and keeps their checkpoints."""
