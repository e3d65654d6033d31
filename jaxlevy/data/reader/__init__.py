"""Read price histories as vendors export them. Nothing here imports JAX.

A source becomes a table (``sources``, ``text``, ``markup``, ``layout``). Its columns are chosen (``words``,
``timing``, ``columns``) and parsed into rows (``dates``, ``numbers``, ``rows``). The rows become log prices
(``values``, ``screening``) and are grouped into periods (``calendar``, ``coverage``, ``periods``).
"""

from jaxlevy.data.reader.history import list_series, read_history
from jaxlevy.data.reader.options import ReadError
from jaxlevy.data.reader.reading import Reading

__all__ = ["ReadError", "Reading", "list_series", "read_history"]
