"""Models, and the Markov chains that sample their posteriors."""
