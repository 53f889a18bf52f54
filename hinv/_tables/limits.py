"""How large a table may be. This also bounds what a file can make us allocate."""

# The most rows that a table may have: 640 MB, for 10^7 cells with their ends and the fold.
MAX_ROWS = 10_000_004
# The most axes of a grid.
MAX_DIMENSIONS = 32
# The most rows of 8 numbers that a family may have: 128 MB, of which it holds two copies.
MAX_SURFACE_ROWS = 2**21
MAX_STRIPS = 2**14
# The most numbers in a batch's data. With their sums they take 8 GB.
MAX_WEIGHTS = 500_000_000
# The most rows of all the ordinary tables in a batch, which take 72 bytes each.
MAX_BATCH_ROWS = 50_000_000
# The most densities. The table takes 130 bytes for each, or twice that if each row has its own x.
MAX_DENSITIES = 10_000_000
