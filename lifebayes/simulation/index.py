"""An inverted index, to find the summary rows of a study by their labels."""

from collections.abc import Mapping, Sequence

from lifebayes.simulation.measures import Row, label_texts


class RowIndex:
    """`places[dimension][label]` is the set of the positions of the rows with that label."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        self.places: dict[str, dict[str, set[int]]] = {}
        for k, row in enumerate(rows):
            for dimension, text in label_texts(row).items():
                self.places.setdefault(dimension, {}).setdefault(text, set()).add(k)

    def having(self, labels: Mapping[str, str]) -> list[Row]:
        """The rows with all these labels, which are spelled as `label_texts` spells them."""
        each = [self.places[dimension].get(text, set()) for dimension, text in labels.items()]
        return [self.rows[k] for k in sorted(set.intersection(*each))] if each else list(self.rows)
