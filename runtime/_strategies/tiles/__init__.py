"""The bookkeeping that all strategies with tiles share.

The product is a grid of small cells, and a task computes a tile, which is a rectangle of cells.

`base` is the strategy, which handles the events. It keeps the job's tasks in a `tracker`, of which
there are two kinds: `cells`, where any server can compute any cell and unassigned ones wait in a
`queue`; and `coverage`, where a cell needs answers from several of the servers that hold its rows.
The `worker_table` predicts when each of the `workers` will be free, and `sizing` says how large a
tile should be.

Across a network, cells wait in the `region` of one host. `partition` makes the first regions,
`balance` moves cells between them, and `links` decides who sends which band.
"""
