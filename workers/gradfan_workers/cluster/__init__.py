"""Everything that knows of Ray.

    coordinator: Pool ── socket ── driver ── Ray ── one Supervisor actor for each slot ── simulator

Only `driver`, `relay`, `survey` and `supervisor` import Ray, and none of them is loaded in the coordinator's
process. That keeps Ray's settings, its signal handlers and its hard exits away from the user's program.
"""
