"""Reading a small file in the test's own process."""

import math

from floc_stream.engine.naming import Naming
from floc_stream.files.reader import read_observations
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings


class FileReader:
    """Gives (series, time, value) for each observation. The file's name says nothing of it."""

    def __init__(self, folder):
        self._file = folder / "readings"

    def __call__(self, content, **settings):
        self._file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return self.path(self._file, **settings)

    def path(self, path, **settings):
        self.remarks = Remarks()
        batches = list(read_observations(path, FileSettings(**settings), self.remarks))
        self.labels = {key.decode(): Naming().labels(key) for each in batches for key in each.keys}
        return [
            (batch.keys[series].decode(), int(time), None if math.isnan(value) else float(value))
            for batch in batches
            for series, time, value in zip(batch.series, batch.times, batch.values, strict=True)
        ]
