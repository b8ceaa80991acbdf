#!/bin/sh
# A producer with no Python in it: plain XADD until the decision is final.
#
#   streamci serve --url redis://localhost:6379 &
#   streamci create dice --half-width 0.05 --url redis://localhost:6379
#   sh plain_producer.sh -p 6379          (the arguments go to redis-cli)
set -eu

round=0
until redis-cli "$@" HGET 'streamci:{dice}:meta' action | grep -qE 'stop|exhausted'; do
  round=$((round + 1))
  awk -v seed="$round" 'BEGIN {
    srand(seed)
    for (i = 0; i < 1000; i++) print "XADD streamci:{dice}:in * value", int(6 * rand()) + 1
  }' | redis-cli "$@" >/dev/null
done
redis-cli "$@" HGET 'streamci:{dice}:meta' report
