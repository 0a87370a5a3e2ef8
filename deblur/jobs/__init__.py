"""Work on image files: the layer between the command line and the restoration of arrays.

A run passes through the subpackages in this order. `request` merges the config and the flags into a `Request`.
`planning` makes a `Job` for each input file and checks its outputs. `running` reads, restores and writes each image,
and gives a `Record` of the result. `report` saves the records as a table or a page. `figures` draws previews and plots.
"""
