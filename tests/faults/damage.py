"""Ways to spoil a stopped worker's data folder. Each takes the folder and a random generator."""

import shutil


def delete(folder, draw):
    shutil.rmtree(folder)


def truncate_wal(folder, draw):
    for path in _files(folder, "*.log"):
        content = path.read_bytes()
        path.write_bytes(content[: draw.randint(0, len(content))])


def damage_states(folder, draw):
    """Past the first block, which has the mark, and before the index: the store still opens."""
    for path in _files(folder, "*.sst"):
        content = bytearray(path.read_bytes())
        content[int(len(content) * draw.uniform(0.4, 0.6))] ^= 0xFF
        path.write_bytes(content)


def spoil_files(folder, draw):
    """In each store, one file is removed, cut short or overwritten."""
    for store in [path.parent for path in _files(folder, "CURRENT")]:
        path = draw.choice([path for path in _files(store, "*") if not path.name.startswith("LO")])
        content = path.read_bytes()
        path.unlink()
        if spoiled := draw.choice([None, content[: len(content) // 2], draw.randbytes(200)]):
            path.write_bytes(spoiled)


def _files(folder, pattern):
    return sorted(folder.rglob(pattern))
