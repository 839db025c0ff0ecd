"""The limits on what a producer may send. Each lies well above real use; docs/feeds.md lists them."""

MIB = 1 << 20

MAX_BODY = 16 * MIB
"""An HTTP body as sent. The default batches of Telegraf, Prometheus and the Collector are a few MiB at most."""

MAX_MESSAGE = 32 * MIB
"""A message after decompression."""

MAX_PIECES = 2_000_000
"""Lines, commas and opening brackets in a message, or nested fields in protobuf.

Each may become an object, so this is what stops `[0,0,0,...` from growing to gigabytes. A sample takes 1 to 30.
"""

MAX_DEPTH = 256
"""JSON nesting. The deepest real format, OTLP, needs about 15 levels."""

MAX_NAME = 1024
"""Characters in the name of a metric or a label."""

MAX_LABELS = 128
"""Labels on a sample. Kubernetes resources bring about 40."""

MAX_LABEL_TEXT = 32_768
"""Characters in all of a sample's labels. A Java command line among OTLP's resource attributes takes thousands."""

MAX_REJECTIONS = 10_000
"""After this many bad items the rest of a message is not read."""

MAX_HOURS_AHEAD = 24
"""Covers a producer that writes local time as UTC. A sample dated later would make its successors late."""

MAX_FILE = 1024 * MIB
"""A file after decompression: some 30 million rows. It is read into memory."""

MAX_CELLS = 100_000_000
"""In a table, counting those that short rows leave out."""
