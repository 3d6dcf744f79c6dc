"""floc-stream, killed once it has sent its first announcements and before it commits them."""

import signal

from floc_stream.__main__ import main
from floc_stream.worker.durability.writer import Writer

send = Writer._send_announcements


async def send_and_die(writer, announcements):
    await send(writer, announcements)
    if announcements:
        signal.raise_signal(signal.SIGKILL)


if __name__ == "__main__":
    Writer._send_announcements = send_and_die
    main()
