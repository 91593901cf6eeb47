"""mpirun -np 2 python3 rod.py ROOT TIP: each rank adds up the extension of its share of a rod's elements."""

import sys

from mpi4py import MPI

ELEMENTS = 10_000

root, tip = map(float, sys.argv[1:])
world = MPI.COMM_WORLD
if world.size == 1:
    sys.exit("rod.py has only one rank: start it with the mpirun of the MPI library that mpi4py uses")
middles = ((element + 0.5) / ELEMENTS for element in range(world.rank, ELEMENTS, world.size))
extension = world.reduce(sum(1 / (root + (tip - root) * middle) for middle in middles) / ELEMENTS)
if world.rank == 0:
    print(f"extension {extension:.12e}")
