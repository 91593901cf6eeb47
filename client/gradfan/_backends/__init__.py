"""Where a job runs: on a server, on a coordinator in this process, or through a map."""
