"""Builds a packed chunk by hand, as a producer in another language would.

streamci create waits
STREAMCI_URL=redis://localhost:6379 python packed_producer.py
"""

import json
import os
import struct

import redis

columns = [
    {"name": "value", "type": "f8"},
    {"name": "source", "type": "constant", "value": "run-1"},
]
header = json.dumps({"n": 2, "columns": columns}).encode()
chunk = b"SCI\x01" + struct.pack("<I", len(header)) + header + struct.pack("<2d", 4.1, 2.9)
redis.from_url(os.environ["STREAMCI_URL"]).xadd("streamci:{waits}:in", {"chunk": chunk})
