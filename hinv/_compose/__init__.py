"""Make laws from laws: truncate, move, splice and mix."""
