import simpy


def f(x):
    return simpy.Environment(x[0]).now
