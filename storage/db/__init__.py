"""The SQL schema, the log and the results, with their migrations, copies and checks."""
