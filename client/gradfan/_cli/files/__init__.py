"""Reads the files of `--x`, `--data` and `--compare`, as scripts and spreadsheets save them."""
