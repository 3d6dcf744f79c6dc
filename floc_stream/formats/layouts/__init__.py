"""The fast path of JSON, Avro and Protobuf: learn a record's layout, and read its like by it.

A topic's records differ in few places. `learning` asks a format's general reader what one record
means and which of its cells matter, `tree` gathers the layouts, and `walk` reads records by them
in compiled code. A record that fits no layout goes to the general reader.
"""
