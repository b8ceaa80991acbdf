// The address holds what is on show, as #STREAM?interval=NAME, so that reload and Back keep it.

"use strict";

function addressed() {
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)/);
  const interval = new URLSearchParams(query).get("interval");
  try {
    return { stream: decodeURIComponent(path), interval };
  } catch {
    return { stream: path, interval };
  }
}

const linkTo = (stream, interval) =>
  `#${encodeURIComponent(stream)}${interval ? `?${new URLSearchParams({ interval })}` : ""}`;

// Stepping through the rows with the keys would bury the earlier pages, so it replaces the entry.
function remember(stream, interval, isPassing) {
  const link = linkTo(stream, interval);
  if (link !== location.hash) history[isPassing ? "replaceState" : "pushState"](null, "", link);
}
