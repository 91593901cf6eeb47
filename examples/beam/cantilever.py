"""Stands in for a structural solver: reads a deck, and prints six digits of each result.

The beam is a steel Euler–Bernoulli cantilever of equally long rectangular segments, loaded at its tip.
"""

import sys
from pathlib import Path

DENSITY, MODULUS = 7850.0, 210e9


def main(path: str) -> None:
    lines = Path(path).read_text().splitlines()
    deck = {name: [float(word) for word in words] for name, *words in map(str.split, lines)}
    (load,), (length,), (width,), heights = deck["load"], deck["length"], deck["width"], deck["heights"]
    segment, deflection = length / len(heights), 0.0
    print(f"mass = {DENSITY * width * segment * sum(heights):.6g}")
    for index, height in enumerate(heights):
        arm = length - index * segment
        print(f"stress = {6 * load * arm / (width * height**2):.6g}")
        deflection += 4 * load * (arm**3 - (arm - segment) ** 3) / (MODULUS * width * height**3)
    print(f"deflection = {deflection:.6g}")


if __name__ == "__main__":
    main(sys.argv[1])
