"""This package reads price histories as vendors export them. Nothing here imports JAX.

``history`` runs the steps. A source becomes a grid of cells (``files``). The table is found in it and its columns
are chosen (``tables``). Their words, numbers and dates (``cells``) become rows of log prices (``series``), which
are grouped into periods (``periods``).
"""

from jaxlevy.data.reader.files.sources import Source
from jaxlevy.data.reader.history import list_series, read_history
from jaxlevy.data.reader.options import ReadError
from jaxlevy.data.reader.periods.grouping import Day
from jaxlevy.data.reader.reading import Reading

__all__ = ["Day", "ReadError", "Reading", "Source", "list_series", "read_history"]
