"""Reading all partitions of an input in one place: to repartition it, or to roll it up."""
