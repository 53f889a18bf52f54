"""Many laws at once, of which an index picks one for each draw."""
