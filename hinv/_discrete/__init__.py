"""Turn the masses of a discrete law, narrow or wide, into a `Law`."""
