"""The wording of a judged cell: its name, its numbers to the paper's digits, and its finding."""

import math

from lifebayes.auditing.cells import Finding, PrintedCell, labels_in
from lifebayes.auditing.printed import Printed
from lifebayes.auditing.verdicts import Judgement
from lifebayes.report.labels import label_heading
from lifebayes.report.table import decimals, significant


def like_printed(printed: Printed, value: float, digits: int | None = None) -> str:
    """Format a value to `digits` decimal places or, by default, as the printed number is."""
    if digits is not None:
        return decimals(value, digits)
    has_exponent = any(sign in printed.text.lower() for sign in "e*\u00d7")
    if has_exponent:  # Use as many significant digits as are printed, and at least four.
        return significant(value, len(f"{abs(printed.value) / printed.unit:04.0f}"))
    if abs(value) < 10 * printed.unit < abs(value - printed.value):
        # The value is far below the printed number, whose decimals would leave it only one digit.
        return significant(value, 2)
    return decimals(value, max(0, round(-math.log10(printed.unit))))


def printed_text(printed: Printed) -> str:
    """Return the printed number, with a typeset power of ten written as an exponent."""
    return printed.text.replace("*10 <sup>", "e").removesuffix("</sup>")


def implied_text(judgement: Judgement) -> str:
    """Return the value or bound that a violated check implies, such as "at least 0.34", or ""."""
    violation = judgement.violation
    if violation is None:
        return ""
    return f"{violation.bound} {like_printed(judgement.cell.printed, violation.implied)}".strip()


def range_text(cell: PrintedCell) -> str:
    """Return the range of the ordinary procedures, such as "3.02 to 1.5e+06", or "" if none."""
    low, high = cell.computed.ordinary_range(cell.printed)
    return "" if math.isnan(low) else f"{significant(low, 3)} to {significant(high, 3)}"


def cell_name(cell: PrintedCell) -> str:
    """Identify a cell by its labels, as in "table 1, n=25, mle, mse"."""
    labels = {dimension: cell.shown(dimension) for dimension in cell.labels}
    words = []
    if cell["row"] and cell["column"]:  # The cell of a bundled paper.
        labels = labels_in(cell["row"]) | labels_in(cell["column"])
        words.append(f"table {cell['table']}" if cell["table"].isdigit() else cell["table"])
    words += [label_heading(dimension, text) for dimension, text in labels.items() if text]
    return ", ".join(words)


def finding_text(finding: Finding) -> str:
    """Return a finding's text, followed by all that was taken from the printed table for it."""
    sentences = [finding.text]
    if finding.inferred:
        sentences.append(f"Inferred from the printed table: {finding.inferred}.")
    if finding.tried > 1:
        sentences.append(
            f"We tried {finding.tried:,} candidates, and allowed for that number in testing "
            "whether the agreement exceeds chance."
        )
    if finding.inputs:
        sentences.append(f"This calculation starts from printed numbers: {finding.inputs}.")
    return " ".join(sentences)
