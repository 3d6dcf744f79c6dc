import pytest

from floc_stream.detection.settings import DetectorSettings
from floc_stream.errors import InputError


def classic(**options):
    return DetectorSettings.parse({"method": "classic", **options})


@pytest.mark.parametrize(
    ("given", "sizes"),
    [("2, 40", (2, 40)), ("None", ()), ((), ()), (7, (7,)), ([3, 9], (3, 9))],
)
def test_bin_spellings(given, sizes):
    assert classic(jump_bins=given).bin_sizes[0] == sizes


@pytest.mark.parametrize(("warmup", "sizes"), [(6, (2,)), (30, (2, 10)), (200, (2, 40))])
def test_default_bins_fit_the_warmup(warmup, sizes):
    assert classic(warmup=warmup).bin_sizes == (sizes, sizes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warmup": 29, "jump_bins": 10}, "warmup of at least 30"),
        ({"jump_bins": "none", "kink_bins": "none"}, "nothing would be detected"),
        ({"jump_bins": "2,x"}, "jump_bins: .*integer"),
        ({"jump_bins": 0}, "jump_bins: .*greater"),
        ({"kink_bins": "4,4"}, "twice"),
        ({"jump_threshold": "1,2,3"}, "one for each bin"),
        ({"kink_bins": "none", "kink_threshold": 1}, "kink bins are none"),
        ({"kink_threshold": "nan"}, "kink_threshold"),
        ({"known_slope": 1}, "known level"),
        ({"sigma": 0}, "sigma"),
    ],
)
def test_errors_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        classic(**options)
