"""Tables in and out: reading, schemas, checks across tables, and the example cases."""
