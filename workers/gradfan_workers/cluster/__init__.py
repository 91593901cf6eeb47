"""Everything that knows of Ray.

    coordinator: Pool ── socket ── driver ── Ray ── one Supervisor actor for each slot ── simulator

Only `driver`, `relay`, `survey`, `backlog` and `supervisor` import Ray, and the coordinator's process loads
none of them. That keeps Ray's settings, its signal handlers and its hard exits away from the user's program.
"""
