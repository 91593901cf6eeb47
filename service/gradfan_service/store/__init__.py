"""Jobs and evaluations in SQLite, with the coordinator as the only writer."""
