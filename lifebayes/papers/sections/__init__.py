"""The sections of a paper file. Each runs one command, and returns its tables and figures."""

from lifebayes.papers.sections.base import (
    STUDY_DATA_FILES,
    FinishedStudy,
    Section,
    SectionAudit,
    SectionOutput,
)
from lifebayes.papers.sections.describe import DescribeSection
from lifebayes.papers.sections.fit import FitSection
from lifebayes.papers.sections.from_procedure import FromProcedureSection
from lifebayes.papers.sections.prose import CommandsSection, TextSection
from lifebayes.papers.sections.published import PublishedSection
from lifebayes.papers.sections.simulate import SimulateSection

__all__ = [
    "SECTION_TYPES",
    "STUDY_DATA_FILES",
    "FinishedStudy",
    "Section",
    "SectionAudit",
    "SectionOutput",
    "TextSection",
]

SECTION_TYPES: dict[str, type[Section]] = {
    kind.command: kind
    for kind in (
        *(DescribeSection, SimulateSection, FitSection, CommandsSection),
        *(PublishedSection, FromProcedureSection),
    )
}
