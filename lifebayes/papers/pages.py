"""A paper's folder: its tables in its own grids, audit.csv, its errata, and its pages."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.digits import csv_numbers
from lifebayes.auditing.report import explanation
from lifebayes.auditing.verdicts import RECOVERED, VERDICTS, Judgement, counts, multiplicity_note
from lifebayes.papers.errata import Errata
from lifebayes.papers.grids import grid_csv, grids
from lifebayes.papers.long_tables import long_table
from lifebayes.papers.paper import Paper
from lifebayes.report.document import Heading, Items, Part, Report
from lifebayes.report.latex import as_latex
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.text import Segment, StyledText, link
from lifebayes.report.writers import as_csv, as_markdown, table_files

_NUMBERED = re.compile(r"(table|figure)\d+")


def _audit(judgements: Sequence[Judgement]) -> Table:
    rows = [
        [
            *(j.cell[key] for key in ("table", "row", "column")),
            Number(j.cell.printed.text),
            *csv_numbers(j),
            j.verdict,
            j.finding.name if j.finding else "",
        ]
        for j in judgements
    ]
    names = "table row column printed computed mcse as_published verdict finding"
    return Table("", plain_headings(*names.split()), rows)


def _verdict_table(groups: Mapping[str, Sequence[Judgement]]) -> Table:
    everything = {**groups, "all": [j for group in groups.values() for j in group]}
    rows = [
        [name, Number(len(group)), *(Number(count or "") for count in counts(group).values())]
        for name, group in everything.items()
    ]
    return Table("", plain_headings("table", "cells", *VERDICTS), rows)


def _findings(judgements: Sequence[Judgement]) -> Items:
    """Each finding that decided a verdict or was put to the test, the weightiest first."""
    decided: dict[Finding, list[Judgement]] = {}
    for j in sorted(judgements, key=lambda j: j.verdict not in ("explained", "impossible")):
        if j.finding:
            decided.setdefault(j.finding, []).append(j)
    for reading in (reading for j in judgements for reading in j.cell.readings if reading.replay):
        decided.setdefault(reading.finding, [])
    lines: list[str] = []
    for finding, own in decided.items():
        verdicts = Counter(j.verdict for j in own)
        tally = ", ".join(f"{n} {verdict}" for verdict, n in verdicts.items())
        tables = ", ".join(dict.fromkeys(j.cell["table"] for j in own))
        scope = f" ({tally}; table {tables})" if own else ""
        lines.append(StyledText(Segment(finding.name, "code"), f"{scope}. {explanation(finding)}"))
    if rest := Counter(
        j.cell["table"] for j in judgements if j.verdict == "differs" and not j.finding
    ):
        places = ", ".join(f"{count} in table {table}" for table, count in rest.items())
        lines.append(f"For some cells that differ we found no cause: {places}.")
    return Items(lines)


def _what_holds(judgements: Sequence[Judgement]) -> str:
    found = counts(judgements)
    agree = found["match"] + found["within_mc_error"]
    return (
        f"Of {len(judgements):,} printed cells, {agree:,} agree with the correct values, and a "
        f"finding accounts for {found['explained']:,} more. That makes "
        f"{sum(found[verdict] for verdict in RECOVERED):,} recovered. We worked from an OCR text, "
        "so a fault may be the OCR's and not the authors'."
    )


def _file(table: str) -> str:
    return f"table{table}" if table.isdigit() else table


def _formats(name: str, csv: str) -> list[Segment]:
    return [link("Markdown", f"{name}.md"), link("LaTeX", f"{name}.tex"), link("CSV", csv)]


def _dotted(links: Sequence[Segment]) -> str:
    return StyledText(*[part for one in links for part in (" · ", one)][1:])


@dataclass(frozen=True)
class Pages:
    """`module` judged the paper; `companion` has its map and its errata."""

    paper: Paper
    module: ModuleType
    companion: ModuleType
    judgements: Sequence[Judgement]

    @cached_property
    def _by_table(self) -> dict[str, list[Judgement]]:
        tables: dict[str, list[Judgement]] = {}
        for judgement in self.judgements:
            tables.setdefault(judgement.cell["table"], []).append(judgement)
        return tables

    @cached_property
    def _grids(self) -> dict[str, list[Table]]:
        """The paper's own tables by file name, in its order."""
        found = {k: [table] for k, table in self.paper.tables.items() if _NUMBERED.fullmatch(k)}
        for key, own in self._by_table.items():
            place = f"Table {key}" if key.isdigit() else "In the text"
            title = f"{place}. {self.module.TITLES[key]}"
            found[_file(key)] = grids(self.paper.name, _file(key), title, own)
        return {k: found[k] for k in sorted(found, key=lambda k: (k == "text", len(k), k))}

    def _own(self, page: bool) -> Iterator[Part]:
        """On a page, a table's switch gives the values as published."""
        yield Heading("Tables")
        for name, (ours, *published) in self._grids.items():
            links = _formats(name, f"{name}_grid.csv")
            links += [link("As published", f"{name}.md")] if published and not page else []
            yield replace(ours, notes=[*ours.notes, _dotted(links)])
        if numbered := [one for k, one in self.paper.figures.items() if _NUMBERED.fullmatch(k)]:
            yield Heading("Figures")
            yield from numbered

    def _verdicts(self) -> Iterator[Part]:
        yield from (Heading("What holds"), _verdict_table(self._by_table))
        simulated = [
            f"Table {key}: {multiplicity_note(own)}"
            for key, own in self._by_table.items()
            if any(j.cell.computed.simulated for j in own)
        ]
        yield Items(simulated)
        yield from self.paper.conventions
        yield from (Heading("Findings"), _findings(self.judgements))
        yield Heading("What this means for the paper's conclusions")
        yield Items(self.paper.conclusions)

    def _map(self) -> Table:
        rows = [
            [*words, StyledText(Segment(command, "code"))]
            for *words, command in self.module.COMMANDS
        ]
        note = "Paths under configs/ and data/ reach the bundled files from any folder."
        return Table("", plain_headings("In the paper", "What", "Command"), rows, 0, [note])

    def _further(self, page: bool) -> Iterator[Part]:
        pictures = [one for k, one in self.paper.figures.items() if not _NUMBERED.fullmatch(k)]
        tables = {k: one for k, one in self.paper.tables.items() if not _NUMBERED.fullmatch(k)}
        yield Heading("Further tables and figures")
        yield Items([StyledText(link(one.caption, one.file)) for one in pictures])
        if page:
            yield from tables.values()
        else:
            yield Items(
                [
                    StyledText(f"{t.title}: ", _dotted(_formats(k, f"{k}.csv")))
                    for k, t in tables.items()
                ]
            )

    def _report(self, errata: Errata, *, page: bool) -> Report:
        """A page holds the errata and the further tables, which Markdown links to."""
        home = link("All papers, and the verdicts", "../index.html" if page else "../README.md")
        links = [home, link("Every cell", "audit.csv")]
        links += [] if page else [link("Errata", "ERRATA.md"), link("As a page", "index.html")]
        parts = [self.module.CITATION, _what_holds(self.judgements), _dotted(links)]
        parts += [*self._own(page), *self._verdicts(), Heading("Map of the paper"), self._map()]
        parts += [Heading("Errata"), *errata.parts(3)] if page else []
        return Report(self.paper.name, [*parts, *self._further(page)])

    def texts(self) -> dict[str, str]:
        """Every file but the figures."""
        name, errata = self.paper.name, self.companion.errata(self.paper)
        files = {f"{_file(k)}.csv": as_csv(long_table(own)) for k, own in self._by_table.items()}
        for file, table in self.paper.tables.items():
            files |= table_files(file, table)
        for file, tables in self._grids.items():
            named = [
                replace(table, title=StyledText(table.title, f" ({name})")) for table in tables
            ]
            files[f"{file}.md"] = "\n".join(map(as_markdown, named))
            files[f"{file}.tex"] = as_latex(named)
            files[f"{file}_grid.csv"] = grid_csv(tables[0])
        misprints = Report(f"Errata for {name}", [self.module.CITATION, *errata.parts(2)])
        return files | {
            "audit.csv": as_csv(_audit(self.judgements)),
            "ERRATA.md": render(misprints, "markdown"),
            "README.md": render(self._report(errata, page=False), "markdown"),
            "index.html": render(self._report(errata, page=True), "html"),
        }
