"""`fishidx init`: a starter spec from a table's columns."""
