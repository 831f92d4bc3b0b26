"""Convert results to pandas, which is an optional dependency."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def data_frame(rows: Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return the rows as a data frame, or raise an `ImportError` that says how to get pandas."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_pandas() needs pandas. Install it: pip install pandas.") from None
    return pd.DataFrame(list(rows))
