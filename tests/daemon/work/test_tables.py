"""A table reaches the daemon whole, however it is sent, and shows in every view."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from streamci import Series
from streamci.transport.wire import encode_chunks
from streamci_daemon.web.metrics import Metrics
from studies.cases import assert_same_report
from studies.rigs.processes import streamci

NAMES = [f"v{at}" for at in range(300)]


@pytest.mark.long
def test_a_wide_table_is_the_same_by_every_route(server, client, daemon):
    values, local = np.random.default_rng(0).normal(size=(400, 300)), Series(variables=NAMES)
    values[201, 7] = values[399, 0] = np.nan
    local.update_many(values)
    client.create("s", variables=NAMES)
    client.send_many("s", values[:100])
    client.send_many("s", pd.DataFrame(values[100:200], columns=NAMES).iloc[:, ::-1])
    for row in values[200:300]:
        client.send("s", row)
    for row in values[300:350]:
        client.send("s", **dict(zip(NAMES, row, strict=True)))
    client.flush()
    for row in values[350:].tolist():
        server.redis.xadd(
            "streamci:{s}:in", {k: x for k, x in zip(NAMES, row, strict=True) if x == x}
        )
    assert_same_report(client.query("s"), local.report())
    client.send_many("s", np.ones((5, 299)))
    assert client.query("s").rejected == 5
    assert "rows of 300 variables" in client.rejections("s")[0].reason


def test_only_a_chunk_that_needs_it_has_the_second_version():
    chunks = [encode_chunks(2, {"value": np.ones((2, width))})[0][1] for width in (256, 257)]
    assert [chunk[3] for chunk in chunks] == [1, 2]


@pytest.mark.long
def test_the_views_follow_fixed_variables_while_the_worst_one_changes(
    server, client, daemon, tmp_path
):
    rng, env = np.random.default_rng(0), {"STREAMCI_URL": server.url}
    client.create("s", variables=NAMES[:20], interleaved=2, targets={"mean(v19)": 0.001})
    for _ in range(3):
        client.send_many("s", rng.normal(size=(500, 20)))
        report = client.query("s")
    followed = {tuple(item["name"] for item in point["intervals"]) for point in client.history("s")}
    assert followed == {("mean(v19)", *(f"mean(v{at})" for at in range(11)))}
    assert "mean(v19)" in streamci("history", "s", "--plot", tmp_path / "plot.png", env=env).stdout
    assert report.intervals[0].name in streamci("watch", "s", "--once", env=env).stdout
    metrics = asyncio.run(Metrics(client).scrape()).decode()
    assert 'streamci_rhat{interval="mean(v19)",stream="s"}' in metrics
    assert 'streamci_intervals{status="ok",stream="s"} 20.0' in metrics
