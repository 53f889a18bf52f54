"""Arrays, blocks, threads, windows, uniforms and the pipeline of a joint law."""
