"""Laws from laws: cut, moved, mixed, transformed, and the least or the greatest."""
