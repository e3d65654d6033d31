"""The model: processes, noise and the optional parts, their priors, and the one definition of a period."""
