"""Fan-out speed, through HTTP with the store on and workers warm, beside the loops users would write."""
