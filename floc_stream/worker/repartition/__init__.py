"""--repartition: merge a topic's partitions in time order, and deal the series out again."""
