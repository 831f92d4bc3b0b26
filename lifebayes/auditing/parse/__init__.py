"""Read a printed table into its numbers, each with the quantity that it stands for.

`blocks` and `fixed_width` find the layout: headings, captions and rows. `study_headings` and
`fit_headings` interpret the words. `study_table` and `fit_table` combine the two for a simulation
table and for a table of fits.
"""
