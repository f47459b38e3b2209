"""A solver for many small programs of one shape, compiled by numba.

A home's window needs a few pivots from its last basis, and a call to HiGHS costs many times as much as those. Each
program is solved by itself, so its answer does not depend on the others. One that does not come out goes to HiGHS.
"""
