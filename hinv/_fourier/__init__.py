"""From a density to its characteristic function, and from that back to a CDF."""
