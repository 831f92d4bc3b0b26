"""The five bundled papers. Each has a package that recomputes its tables and audits them.

`reproduce` runs those packages. `pages` writes the folder of one paper, and `overview` the summary
of all of them.
"""

PAPERS = ("ateeq2022", "alessa2023", "jabarali2024", "mudasir2024", "malik2019")
