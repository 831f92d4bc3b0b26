"""Read lifetime data from a file or from a program's arrays.

The steps are:

1. Split the input into cells (`io.grid`, or `frames` for data in memory).
2. Find the header (`header`), and infer the type of each column (`columns`).
3. Let each layout propose roles for the columns, choose one proposal, and read it (`layouts`).
4. Apply the options that change the rows (`adjustments`, `shipments`).
5. Check that no unused column could change the meaning of the data (`unused_columns`), and that
   the data are what a lifetime model assumes (`assumptions`).

`dataset` runs these steps. The words for headings and statuses are in `io/vocabulary.toml`.
"""

from lifebayes.io.data.dataset import CovariateSelector, Dataset, from_columns, read_data
from lifebayes.io.data.frames import named_columns
from lifebayes.io.data.read_options import ReadOptions

__all__ = [
    "CovariateSelector",
    "Dataset",
    "ReadOptions",
    "from_columns",
    "named_columns",
    "read_data",
]
