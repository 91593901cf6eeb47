# The reaction A → B → C, by the midpoint rule. It reads lines such as "k1 0.9", and prints B every half hour.
{ input[$1] = $2 }

END {
    k1 = input["k1"]; k2 = input["k2"]
    a = 1; b = 0; dt = 0.005
    print "time B"
    for (step = 1; step <= 2000; step++) {
        middle_a = a - dt / 2 * k1 * a
        middle_b = b + dt / 2 * (k1 * a - k2 * b)
        a -= dt * k1 * middle_a
        b += dt * (k1 * middle_a - k2 * middle_b)
        if (step % 100 == 0) printf "%g %g\n", step * dt, b
    }
}
