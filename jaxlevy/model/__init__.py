"""This package defines the model: its processes, noise laws and optional parts, their priors, and one period."""
