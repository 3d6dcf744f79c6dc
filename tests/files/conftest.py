import pytest

from floc_stream.files import text_blocks
from tests.support.files import FileReader


@pytest.fixture(params=[3, text_blocks.BLOCK_BYTES], ids=["row by row", "at once"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", request.param)
    return FileReader(tmp_path)
