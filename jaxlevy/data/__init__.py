"""This package defines ``Observations``, reads them from price files, and aligns them with benchmarks and rates."""
