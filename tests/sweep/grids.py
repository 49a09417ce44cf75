"""A small grid that is cut into many chunks, and ways to run and watch it."""

import sys

GRID = """
model = "gamma-gompertz-makeham"
outputs = ["aging_rate", "plateau"]
ages = [0, 65]
[parameters]
b = { from = 0.08, to = 0.14, count = 101 }
a = { from = 1e-6, to = 1e-4, count = 310, scale = "log" }
gamma = [-0.1, 0.1, 0.2]
c = 5e-4
"""
SMALL_CHUNKS = "300kB"


def command(config, out):
    return [sys.executable, "-m", "jfrail", "sweep", config, "--out", out, "--memory", SMALL_CHUNKS]


def chunks_done(path):
    return len(list(path.glob("progress/tallies/[0-9]*0")))
