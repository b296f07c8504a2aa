"""Tables that people and data loggers save: CSV, spreadsheets and probe logs."""
