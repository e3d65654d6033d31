"""This package holds the stick-breaking particle filter, which estimates the likelihood of any model without bias."""
