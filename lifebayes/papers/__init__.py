"""Paper files, which build all the tables and figures of a paper, and the five bundled papers.

`paper_file` reads a paper file, `build` runs its `sections`, and `pages` and `manuscript` write the
results. A bundled paper is the paper file configs/<name>/paper.yml, together with a package here
that holds its procedure as published and its errata. `procedure` describes how the two are joined.
"""

PAPERS = ("ateeq2022", "alessa2023", "jabarali2024", "mudasir2024", "malik2019")
