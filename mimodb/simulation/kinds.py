"""The kinds of experiment. Each is a module with two parts:

Simulation(source).run(task, demod)    one block's tally
summarise(stale, tallies)              the rows of estimates

Its points come from `planning/orders.py`.
"""

from types import ModuleType

from mimodb.simulation import ber, capacity, exit, outage

KINDS: dict[str, ModuleType] = {"capacity": capacity, "outage": outage, "ber": ber, "exit": exit}
