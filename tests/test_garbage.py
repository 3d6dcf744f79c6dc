import gc

from floc_stream.garbage import CollectorPause


def test_the_collector_waits_for_the_last_of_overlapping_pauses():
    first, second = CollectorPause(), CollectorPause()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert not gc.isenabled()
    second.__exit__(None, None, None)
    assert gc.isenabled()


def test_no_collection_starts_before_a_paused_function_has_returned():
    @CollectorPause()
    def allocate():
        return [[] for _ in range(10 * gc.get_threshold()[0])]

    collections = [0]
    gc.collect()
    gc.callbacks.append(lambda *_: collections.insert(0, 1))
    try:
        kept, started = allocate(), collections[0]
    finally:
        gc.callbacks.pop()
    assert kept and not started
