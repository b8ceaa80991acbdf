"""Loads and stores a stream's state and input position, in one atomic, fenced step."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import takewhile
from typing import Any

from streamci.core.accumulator import Accumulator
from streamci.core.snapshot import Snapshot, reading
from streamci.registry import load_spec
from streamci.results.interval import Rejection
from streamci.results.report import Report
from streamci.transport import pages
from streamci.transport.catalog import INPUT_INFO
from streamci.transport.connection import Script
from streamci.views.recorder import Recorder
from streamci_daemon import settings
from streamci_daemon.state.changes import Changes
from streamci_daemon.state.lease import SERVER_RUN, Fenced, Lease
from streamci_daemon.state.staging import STAGING, send_ahead

_OPEN = Script(
    SERVER_RUN
    + """
if redis.call('HGET', KEYS[1], 'lease') ~= ARGV[1] then return false end
local meta = redis.call(
  'HMGET', KEYS[1], 'spec', 'serial', 'position', 'lost', 'deletions', 'action')
return {server_run(), redis.call('LINDEX', KEYS[2], -1), unpack(meta)}
""",
    "no-writes",
)

# A script cannot be rolled back, so all that may fail comes before the first write.
_SAVE = Script(
    SERVER_RUN
    + INPUT_INFO
    + STAGING
    + """
local meta, input, output, state, rejected, history, changes = unpack(KEYS)
local step, report = cjson.decode(ARGV[2]), ARGV[3]
local known = redis.call(
  'HMGET', meta, 'lease', 'serial', 'accounted', 'lost', 'deletions', 'backlog_bytes', 'present')
if known[1] ~= ARGV[1] then return {'fenced'} end
local serial, accounted = tonumber(known[2]) or 0, (tonumber(known[3]) or 0) + step.entries
if serial ~= step.serial or server_run() ~= step.run then return {'rewound'} end
for _, probe in ipairs({{'XLEN', input}, {'XLEN', output}, {'HLEN', state}, {'LLEN', rejected},
                        {'LLEN', history}}) do
  redis.call(unpack(probe))
end
if step.attempt ~= '' and staged(state).attempt ~= step.attempt then return {'rewound'} end
-- A decision from before a change that is still in the queue must stop no producer.
local is_overtaken = known[7] and redis.call('LLEN', changes) > step.changes
local lost, deletions, position = tonumber(known[4]) or 0, tonumber(known[5]) or 0, step.position
local added, length, marked = input_info(input)

if marked then
  length = length - redis.call('XTRIM', input, 'MINID', step.keep_from)
else
  redis.call('XGROUP', 'CREATE', input, 'streamci', '$', 'MKSTREAM')
  if known[3] then deletions = deletions + 1 end
  position, accounted = '0-0', 0
end
unstage(state, step.attempt)
for i = 4, #ARGV, 2 do redis.call('HSET', state, ARGV[i], ARGV[i + 1]) end
for _, page in ipairs(step.delete) do redis.call('HDEL', state, page) end
-- What is left is unread, so entries neither read nor left were removed by someone else.
lost = lost + math.max(0, added - accounted - length)
accounted = added - length
local backlog = length > 0 and math.max(0, (tonumber(known[6]) or 0) - step.packed_bytes) or 0
local now = redis.call('TIME')
redis.call('HSET', meta, 'serial', serial + 1, 'position', position, 'accounted', accounted,
  'lost', lost, 'deletions', deletions, 'backlog_bytes', backlog,
  'saved_at', now[1] + now[2] / 1e6)
if step.ended and not is_overtaken then redis.call('HSET', meta, 'ended', step.ended) end
for _, item in ipairs(step.rejections) do redis.call('RPUSH', rejected, item) end
redis.call('LTRIM', rejected, -step.rejected_cap, -1)
for _, point in ipairs(step.points) do redis.call('RPUSH', history, point) end

-- A report that does not tell of a loss just found is held back, for the daemon to amend.
if lost ~= step.lost or deletions ~= step.deletions then
  redis.call('HDEL', meta, 'covered')
elseif report ~= '' then
  redis.call('HSET', meta, 'report', report, 'covered', accounted,
    'action', is_overtaken and '' or step.action)
  for name, value in pairs(step.outcome) do
    if name ~= 'present' or not is_overtaken then redis.call('HSET', meta, name, value) end
  end
  if not is_overtaken then redis.call('HDEL', meta, 'waiting') end
  if step.announce ~= '' then
    redis.call('HSET', meta, 'rate', step.rate, 'rate_until', now[1] + step.rate_lasts)
    redis.call('XADD', output, 'MAXLEN', step.output_cap, '*',
      'type', step.announce, 'json', report)
  end
end
return {'saved', position, lost, deletions}
""",
    "allow-oom",
)


class Rewound(Exception):
    """The server's checkpoint may not be the one this daemon last saw: load it again."""


@dataclass
class Progress:
    """The input consumed since the last checkpoint."""

    position: str
    entries: int = 0
    size: int = 0
    packed_bytes: int = 0


@dataclass(frozen=True)
class Publication:
    """A report to store with a checkpoint."""

    report: Report
    announce: str = ""
    """The type of the entry for the output stream, if there is to be one."""
    rate: tuple[float, float] = (0.0, 0.0)
    """Observations a second, and the seconds after which that figure is out of date."""

    @property
    def action(self) -> str:
        return self.report.decision.action if self.report.decision else ""

    def step(self, report_bytes: int) -> dict[str, Any]:
        """Return its part of the checkpoint script's arguments."""
        fitting = settings.OUTPUT_BYTES // report_bytes
        return {
            "action": self.action,
            "announce": self.announce,
            "output_cap": max(10, min(settings.OUTPUT_ENTRIES, fitting)),
            "rate": self.rate[0],
            "rate_lasts": self.rate[1],
        }


class Checkpoints:
    """One stream's checkpoint, as last seen on the server. Creating it loads the accumulator."""

    def __init__(self, lease: Lease) -> None:
        self._lease = lease
        opened = self._open()
        run, point, spec, serial, position, lost, deletions, action = opened
        self._run = run.decode()
        try:
            has_state = serial or any(self._read_pages([pages.HEAD]))
            found = pages.load(self._read_pages) if has_state else None
        finally:
            # Pages read across a deletion, a takeover or a failover must not pass for damaged.
            if self._open() != opened:
                raise Rewound
        with reading("checkpoint"):
            self._serial = int(serial or 0)
            self.position: str = (position or b"0-0").decode()
            self.lost, self.deletions = int(lost or 0), int(deletions or 0)
            self.action: str = (action or b"").decode()
            last_point_n = int(json.loads(point)["n"]) if point else 0
            declared = load_spec(json.loads(spec))
        self._stored = pages.Stored()
        self.ended = 0
        """How many scenarios had ended at the last checkpoint that this daemon saved."""
        self.ignored: set[str] = set()
        """Names of fields seen in the queue that the kind does not have."""
        if found:
            snapshot, self._stored = found
            self.accumulator: Accumulator[Any] = Accumulator.restore(snapshot, shared=True)
            self.ignored.update(snapshot.meta.get("ignored_fields", ()))
        else:
            self.accumulator = declared.build()
        self.changes = Changes(lease, self.accumulator, found[0].meta if found else {})
        self._applied = self._saved_changes = 0
        self._told_changes = -1 if self.changes.count else 0
        self.history = Recorder(self.accumulator, last_point_n)
        """Holds the points of the history that the next checkpoint adds."""
        self._last_rejection = next(reversed(self.accumulator.rejections), None)

    def apply_change(self, id: str | None) -> bool:
        """Apply the change with this mark, or those whose marks are lost. False if none is."""
        changes = self.changes
        found = changes.apply_unmarked() if id is None else changes.apply_through(id)
        if changes.applied > self._applied:
            # Even the same action again is a new decision, and is announced.
            self._applied, self.action = changes.applied, ""
            self.history.resume()
        return found

    @property
    def has_untold_changes(self) -> bool:
        return self.changes.count != self._told_changes

    def _open(self) -> Any:
        lease, keys = self._lease, self._lease.keys
        if opened := lease.connection.run(_OPEN, [keys.meta, keys.history], lease.token):
            return opened
        raise Fenced

    def _read_pages(self, names: list[str]) -> Any:
        with self._lease.connection.use() as redis:
            return redis.hmget(self._lease.keys.state, names)

    def save(self, progress: Progress, publication: Publication | None) -> bool:
        """Store the state and trim the input. Return False if the report must be amended."""
        accumulator, keys = self.accumulator, self._lease.keys
        changes = pages.Changes({}, [], self._stored)
        if progress.entries or not self._serial or self.has_untold_changes:
            is_anew = self._applied > self._saved_changes
            changes = pages.changes(self._snapshot(), self._stored, is_anew)
        report = json.dumps(publication.report.to_dict(), allow_nan=False) if publication else ""
        ended = accumulator.ended_scenarios
        milliseconds, sequence = map(int, progress.position.split("-"))
        attempt, last_pages = send_ahead(self._lease, changes.write)
        step = {
            "attempt": attempt,
            "serial": self._serial,
            "run": self._run,
            "position": progress.position,
            "keep_from": f"{milliseconds}-{sequence + 1}",
            "entries": progress.entries,
            "packed_bytes": progress.packed_bytes,
            "delete": changes.delete,
            "rejections": [json.dumps(asdict(item)) for item in self._new_rejections()],
            "rejected_cap": settings.REJECTED_ENTRIES,
            "points": [json.dumps(point) for point in self.history.points],
            "lost": self.lost,
            "changes": self.changes.count,
            "outcome": self.changes.outcome() if self.has_untold_changes else {},
            "deletions": self.deletions,
            **({"ended": json.dumps(ended)} if accumulator.spec.each else {}),
            **(publication.step(len(report)) if publication else {}),
        }
        outcome, *result = self._lease.connection.run(
            _SAVE,
            [*keys.all[:6], keys.changes],
            *(self._lease.token, json.dumps(step), report, *last_pages),
        )
        if outcome != b"saved":
            raise Fenced if outcome == b"fenced" else Rewound
        self._serial += 1
        self._stored, self.ended = changes.stored, len(ended)
        self._saved_changes = self._applied
        self.history.points.clear()
        self._last_rejection = next(reversed(accumulator.rejections), None)
        complete = result[1:] == [self.lost, self.deletions]
        self.position, self.lost, self.deletions = result[0].decode(), result[1], result[2]
        if complete and publication:
            self.action, self._told_changes = publication.action, self.changes.count
        self.changes.may_lack_marks |= not complete
        return bool(complete)

    def _snapshot(self) -> Snapshot:
        snapshot = self.accumulator.snapshot(shared=True)
        snapshot.meta["ignored_fields"] = sorted(self.ignored)
        snapshot.meta.update(self.changes.state())
        return snapshot

    def _new_rejections(self) -> Sequence[Rejection]:
        latest_first = reversed(self.accumulator.rejections)
        return list(takewhile(lambda item: item is not self._last_rejection, latest_first))[::-1]
