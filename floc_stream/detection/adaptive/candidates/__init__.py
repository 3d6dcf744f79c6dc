"""The checks that propose a change to the judge: one module for each kind of event."""
