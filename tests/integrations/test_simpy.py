import random

import pytest
import simpy

from streamci import InputError, Series
from streamci.integrations.simpy import Watch


def clinic(seed=1, watches_queue=True, **options):
    """M/M/1 at load 0.5: the mean wait is 1, and so is twice the mean length of the queue."""
    env, rng, waits = simpy.Environment(), random.Random(seed), []
    nurse = simpy.Resource(env)
    watch = Watch(env, {"queue": nurse} if watches_queue else None, **options) if options else None

    def patient():
        arrived = env.now
        with nurse.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            if watch:
                watch.tally("wait", waits[-1])
            yield env.timeout(rng.expovariate(1))

    def arrivals():
        while True:
            yield env.timeout(rng.expovariate(0.5))
            env.process(patient())

    env.process(arrivals())
    return env, watch, waits


@pytest.mark.long
def test_the_run_ends_at_the_verdict():
    env, watch, _ = clinic(require="mean(wait) < 2")
    env.run(until=watch.stop)
    assert [(x.interval, x.verdict) for x in watch.report().decision.claims] == [
        ("mean(wait)", "pass")
    ]


def test_the_run_ends_at_the_decision_and_is_otherwise_the_same():
    env, watch, waits = clinic(relative=0.25)
    env.run(until=watch.stop)
    report = watch.report()
    assert report.decision.action == "stop"
    assert report.n - report.decision.n <= 1
    assert report["mean(wait)"].estimate == pytest.approx(sum(waits) / len(waits))
    assert report["mean(wait)"].estimate == pytest.approx(1, rel=0.25)
    assert report["mean(queue)"].estimate == pytest.approx(0.5, rel=0.25)
    unwatched, _, same = clinic()
    unwatched.run(until=500)
    assert same == waits[: len(same)]


def test_a_level_counts_for_as_long_as_it_holds_after_the_warm_up():
    env = simpy.Environment()
    tank, shelf = simpy.Container(env, init=9), simpy.Store(env)
    levels = {"tank": tank, "shelf": shelf, "clock": lambda: env.now}
    watch = Watch(env, levels, warmup_time=1)

    def script():
        watch.tally("early", 1)
        yield env.timeout(2)
        yield tank.get(7) & shelf.put("box")

    env.process(script())
    env.run(until=11)
    means = {item.name: item.estimate for item in watch.report().intervals}
    assert means == pytest.approx({"mean(tank)": 2.7, "mean(shelf)": 0.9, "mean(clock)": 1.8})


@pytest.mark.long
def test_a_named_tally_holds_up_the_stop_until_it_has_come():
    env, watch, _ = clinic(variables=["wait", "repair"], half_width=100)
    env.run(until=watch.stop | env.timeout(3000))
    assert not watch.done
    assert "repair" in watch.report().decision.reason


def test_replications_share_a_series_as_sources_of_their_own():
    series = Series(by="name")
    for seed in (1, 2):
        clinic(seed, watches_queue=False, into=series)[0].run(until=100)
    assert series.report().details["sources"] == 2


@pytest.mark.long
def test_a_stream_gets_every_value_and_ends_the_run(client, daemon):
    env, watch, waits = clinic(watches_queue=False, into="clinic", client=client, relative=0.5)
    env.run(until=watch.stop)
    report = watch.report()
    assert (report.stream, report.decision.action, report.n) == ("clinic", "stop", len(waits))


def test_a_stream_that_cannot_serve_is_named(client):
    client.create("other", "grouped")
    with pytest.raises(InputError, match="other is of the grouped kind"):
        Watch(simpy.Environment(), into="other", client=client)
    with pytest.warns(match="no daemon is running"):
        Watch(simpy.Environment(), into="new", client=client, relative=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relativ": 0.1}, "did you mean relative"),
        ({"into": 3}, "into takes a Series"),
        ({"into": Series()}, "needs a series with by='name'"),
        ({"into": Series(by="name"), "relative": 0.1}, "give relative to it"),
        ({"client": "any"}, "give its name as into"),
        ({"levels": {"queue": 3}}, "cannot read the level queue"),
    ],
)
def test_a_mistake_is_shown_before_the_run(options, message):
    with pytest.raises(InputError, match=message):
        Watch(simpy.Environment(), **options)


def test_a_tally_cannot_be_mixed_into_a_level():
    with pytest.raises(InputError, match="queue is one of the levels"):
        clinic(relative=0.1)[1].tally("queue", 1)
