"""What the operating system offers a node: its processes, its disk and its work folder."""
