"""Run a kernel on the arrays that users pass: checks, blocks, threads, windows and Dask."""
