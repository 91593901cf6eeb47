"""The supervised child process in which a simulator runs. It imports little, so that it starts quickly."""
