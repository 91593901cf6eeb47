"""The kinds of simulator: a Python function, a command and an UM-Bridge model."""
