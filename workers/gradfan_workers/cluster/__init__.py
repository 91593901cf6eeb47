"""Everything that knows of Ray.

    coordinator: Pool ── socket ── driver ── Ray ── one SlotActor for each slot ── reaper ── host

Only `driver`, `relay`, `monitor`, `backlog` and `actor` import Ray, and the coordinator's process loads none
of them. That keeps Ray's settings, its signal handlers and its hard exits away from the user's program.
"""
