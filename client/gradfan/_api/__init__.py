"""What a user calls: the top-level functions, the clients, their jobs and `client.objective`."""
