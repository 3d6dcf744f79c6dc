"""The fast path for JSON, Avro and Protobuf: learn a record's layout, and read similar ones by it.

Most of a topic's records have the same bytes, except for a few numbers and strings. Each such range
of bytes is a *cell*. A *layout* is a list of *steps*, each of which matches fixed bytes or one
cell, and a list of *outputs*, each of which builds one observation from the matched cells.

The *general reader* is a format's Python code, which parses any record and alone defines what it
means. A record that fits no layout goes to it. Take `{"host": "a", "value": 1.5, "seq": 7}`, read
with `--key-field host`:

1. The format parses one such record, and lists its cells: `a`, `1.5` and `7`. For JSON, that is
   `json_sample`.
2. `learning` replaces the cells' values with `probes`, and runs the general reader again. The first
   probe comes out as the series' name, the second as the value, and the third is never used.
3. So the steps are `{"host": "`, NAME, `", "value": `, DECIMAL, `, "seq": `, DECIMAL and `}`. The
   one output takes its name from cell 0, its value from cell 1, and its time from Kafka.
4. `tree` adds the steps to a prefix tree of all layouts.
5. For each later record, `walk` searches the tree in compiled code. `matching` checks each step and
   notes where its cell lies, and `walk` then builds the observations without parsing the record.

`decoder` drives this for a batch, and limits the time that is spent on learning.
"""
