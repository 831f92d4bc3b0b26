"""Write results safely: lifebayes replaces or removes only the files that it wrote itself."""

from lifebayes.atomic_files import Content, write_files, writing
from lifebayes.io.storage.figures import FIGURE_MARK, check_figure, write_figure
from lifebayes.io.storage.folders import Folder, output_folder

__all__ = [
    "FIGURE_MARK",
    "Content",
    "Folder",
    "check_figure",
    "output_folder",
    "write_figure",
    "write_files",
    "writing",
]
