"""`python -m benchmarks.speed [NAME ...]` runs those measurements, or all of them."""

import argparse

import psutil

from benchmarks.speed import fan_out, scale

MEASUREMENTS = {
    measure.__name__: measure
    for measure in (
        *(fan_out.efficiency, fan_out.throughput, fan_out.latency, fan_out.stragglers, fan_out.saturation),
        *(scale.size, scale.crowd, scale.memory),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MEASUREMENTS))
    names = parser.parse_args().names or MEASUREMENTS
    if unknown := set(names) - set(MEASUREMENTS):
        parser.error(f"no such measurement: {', '.join(unknown)}")
    for name in names:
        print(f"{name}: {MEASUREMENTS[name].__doc__}", flush=True)
        psutil.cpu_times_percent()
        for line in MEASUREMENTS[name]():
            print(f"  {line}", flush=True)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(f"  (other virtual machines took {stolen:.0f}% of the CPU time)", flush=True)
