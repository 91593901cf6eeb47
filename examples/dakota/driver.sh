#!/bin/sh
# An analysis driver as Dakota calls it: driver.sh PARAMETERS RESULTS
# It gives the mass and the tip deflection of a steel cantilever, 2 m long, under a load of 1 kN.
set -eu

LC_ALL=C awk '
    $2 == "width" { width = $1 }
    $2 == "height" { height = $1 }
    END {
        if (width <= 0 || height <= 0) {
            print "FAIL the section has no area"
            exit
        }
        printf "%.10e mass\n", 7850 * 2 * width * height
        printf "%.10e deflection\n", 4 * 1000 * 2 ^ 3 / (210e9 * width * height ^ 3)
    }
' "$1" >"$2"
