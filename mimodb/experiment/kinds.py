"""The kinds of experiment. Each is a module with three parts:

orders(subject)                        the points that a request asks for
Simulation(source).run(task, demod)    one block's tally
summarise(pending, tallies)            the rows of estimates
"""

from types import ModuleType

from mimodb.experiment import ber, capacity, outage

KINDS: dict[str, ModuleType] = {"capacity": capacity, "outage": outage, "ber": ber}
