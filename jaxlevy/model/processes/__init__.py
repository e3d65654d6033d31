"""The parts of a model: laws of the true log price and of its reporting error."""
