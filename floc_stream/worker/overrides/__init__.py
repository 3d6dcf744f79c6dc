"""Every use of Faust's and aiokafka's internals, each with the fault that it mends."""
