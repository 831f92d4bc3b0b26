"""Fixtures that rebuild a paper, or a part of one, more cheaply than `lifebayes reproduce`."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import ROOT

from lifebayes.call_syntax import as_list
from lifebayes.inference import bootstrap
from lifebayes.inference.specification import silent
from lifebayes.papers.paper_file import load_paper
from lifebayes.papers.procedure import Paper
from lifebayes.simulation.workers import Local

# NumPy may change the algorithm behind any other method, as 2.5 did for `binomial`.
STABLE_METHODS = {"random", "uniform"}


@dataclass
class QuickPaper(Paper):
    """A paper whose studies may have fewer replicates, and whose figures are not rendered."""

    replicates: int | None = None

    def study(self, *names):
        simulation = super().study(*names)
        if self.replicates is None:
            return simulation
        return simulation.varied(replicates=self.replicates)

    def draw(self, name, caption, figure):
        self.figures[name] = caption

    def draw_curves(self, name, caption, distributions, *curves):
        self.figures[name] = caption


@pytest.fixture
def new_paper(monkeypatch):
    """Return a function that gives a paper with no results yet. P-values use few resamples."""
    monkeypatch.setattr(bootstrap, "RESAMPLES", 39)
    return lambda name, replicates=None: QuickPaper(name, Local(1), silent, replicates=replicates)


@pytest.fixture
def rebuild(new_paper, monkeypatch):
    """Return a function that rebuilds a whole paper, and checks what must hold for every paper."""
    methods_used = set()

    class RecordingGenerator(np.random.Generator):
        def __getattribute__(self, name):
            if not name.startswith("_"):
                methods_used.add(name)
            return super().__getattribute__(name)

    default_rng = np.random.default_rng
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: RecordingGenerator(default_rng(seed).bit_generator),
    )

    def rebuild_paper(name, replicates):
        """Return the paper, and all the prose of its paper file with the results filled in."""
        paper, paper_file = (
            new_paper(name, replicates),
            load_paper(ROOT / f"configs/{name}/paper.yml"),
        )
        paper.reproduce()
        texts, shown = [paper_file.abstract], set()
        for section in paper_file.sections:
            texts += [*as_list(section.text), *map(section.text_of, ("reason", "method", "note"))]
            shown.update(section.outputs())
        prose = " ".join(" ".join(map(paper.filled, texts)).split())
        assert "nan" not in prose.replace(",", " ").replace(".", " ").split()
        assert paper.tables.keys() | paper.figures.keys() <= shown
        assert methods_used - {"bit_generator"} <= STABLE_METHODS
        return paper, prose

    return rebuild_paper
