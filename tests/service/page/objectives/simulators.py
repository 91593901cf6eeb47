def markup(x):
    if x[0] > 1:
        print("<script>document.title = 'taken'</script>")
        raise RuntimeError("<img src=x onerror=alert(1)> is too far")
    return float(x @ x)


def circuit(x):
    """At (1000, 1e-6, 0, 0) the largest derivative, by C, is the smallest sensitivity."""
    return float(x @ [0.005, -1e6, 7, 0.04])
