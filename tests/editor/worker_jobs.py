"""Jobs for the tests of the worker. They run in its processes."""

import os
import sys

from flowgraph import errors

LEFT_BEHIND = []


def count(n):
    print("Printing must not get among the replies.")
    yield from range(n)


def state():
    main = os.path.basename(sys.modules["__main__"].__file__)
    yield {"pid": os.getpid(), "left": LEFT_BEHIND, "path": sys.path, "main": main}


def stuck():
    """Hours in compiled code, which sees no signal."""
    LEFT_BEHIND.append("half done")
    yield os.getpid()
    yield sum(range(10**15))


def waiting():
    yield os.getpid()
    while True:
        pass


def failing(how):
    yield "begun"
    if how == "crash":
        os._exit(3)
    if how == "memory":
        yield len(bytearray(2**50))
    raise errors.SingularError("Δ is 0") if how == "ours" else KeyError("slip")


def slow_then_quick(sketch, stream, number):
    """In place of `jobs.do`: the first job never ends, the second crashes and the third answers."""
    if number == 0:
        sum(range(10**15))
    if number == 1:
        os._exit(3)
    yield {"slot": "c", "blocks": ["found"]}


def three_jobs(sketch, stream):
    yield {"jobs": [["a"], ["b"], ["c"]]}
