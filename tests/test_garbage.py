import gc

from floc_stream.garbage import collector_paused


def test_the_collector_waits_for_the_last_of_overlapping_pauses():
    first, second = collector_paused(), collector_paused()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert not gc.isenabled()
    second.__exit__(None, None, None)
    assert gc.isenabled()
