"""An index: the table that turns a folder of radar files into a survey."""
