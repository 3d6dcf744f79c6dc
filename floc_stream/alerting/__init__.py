"""The alert service: a topic of events in, incidents out to Kafka and to people.

Several copies may run, of which one is active (service.py). In that one, an event becomes a page by
these steps, of which active.py drives the first four:

1. buffers.py reads the events and follow-ups topics, and inbox.py hands over a round: the records
   to be judged together.
2. `floc_stream.incidents.tracker` opens, grows, scores and resolves incidents.
3. paging.py decides for each changed incident whether that is a page.
4. journal.py commits the incident to the incidents topic, with that decision in its headers
   (update.py). The state and the offsets are in the same transaction.
5. sender.py reads the incidents topic back, on one thread for each receiver, and hands each update
   to the receiver's sink (sinks/), which makes the HTTP request.

A receiver is the outside system, such as Alertmanager, and a sink is the code that talks to it.
"""
