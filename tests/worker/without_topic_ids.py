"""floc-stream on a broker that, like Kafka before 2.8, gives every topic the id zero."""

from dataclasses import replace

from floc_stream.__main__ import main
from floc_stream.kafka.cluster import Cluster

describe = Cluster.topic

if __name__ == "__main__":
    Cluster.topic = lambda *asked: (found := describe(*asked)) and replace(found, id="")
    main()
