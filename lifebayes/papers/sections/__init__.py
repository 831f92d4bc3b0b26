"""The sections of a paper file. Each runs one command, and returns its tables and figures."""

from lifebayes.papers.sections.base import FinishedStudy, Section, SectionAudit, SectionOutput
from lifebayes.papers.sections.describe import DescribeSection
from lifebayes.papers.sections.fit import FitSection
from lifebayes.papers.sections.simulate import SimulateSection

__all__ = [
    "SECTION_TYPES",
    "FinishedStudy",
    "Section",
    "SectionAudit",
    "SectionOutput",
    "SimulateSection",
]

SECTION_TYPES: dict[str, type[Section]] = {
    kind.command: kind for kind in (DescribeSection, SimulateSection, FitSection)
}
