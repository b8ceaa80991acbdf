"""A SimPy model that runs until its mean wait is known to 5%.

Start `streamci serve`, then run this file. The true mean wait is 8/3 minutes.
"""

import random

import simpy

from streamci import Client


def patient(env, nurse, rng, client):
    arrived = env.now
    with nurse.request() as turn:
        yield turn
        client.send("clinic", env.now - arrived)
        yield env.timeout(rng.expovariate(1 / 4))


def arrivals(env, client):
    nurse, rng = simpy.Resource(env), random.Random(1)
    while not client.should_stop("clinic"):
        yield env.timeout(rng.expovariate(1 / 10))
        env.process(patient(env, nurse, rng, client))


with Client() as client:
    client.create("clinic", relative=0.05)
    env = simpy.Environment()
    env.run(env.process(arrivals(env, client)))
    wait = client.wait("clinic").decision.intervals[0]
    print(f"mean wait {wait.estimate:.2f} minutes, from {wait.low:.2f} to {wait.high:.2f}")
