"""Solving frames in overlapping tiles, which keeps the work in the cache and lets it run in parallel.

`tiles` computes where the tiles lie and blends them. `task` defines the unit of work, which `tile_solver` (total
variation) or `emission_solver` (stars and fluorescence) carries out. `dispatch` runs all the tasks, `totals` adds up
their reports, and `memory` tunes the allocator for them.
"""
