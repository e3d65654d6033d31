"""The experiments of the paper's section 4, and the coverage of the multilevel standard errors."""
