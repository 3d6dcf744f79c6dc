"""The detector in your own Faust app: python examples/faust_app.py worker --without-web

This has stock Faust's guarantees, not those of `floc-stream run`. A crash or a rebalance can lose
records or apply them twice, and so lose or repeat events; docs/architecture.md says how.
"""

import os

import faust

from floc_stream import add_agent

app = faust.App(
    os.environ.get("APP_ID", "my-app"),
    broker=f"kafka://{os.environ.get('BROKERS', 'localhost:9092')}",
    store="rocksdb://",
    topic_partitions=int(os.environ.get("PARTITIONS", "1")),  # As many as the input has.
)
add_agent(app, os.environ.get("INPUT", "readings"), os.environ.get("OUTPUT", "changes"), warmup=100)

if __name__ == "__main__":
    app.main()
