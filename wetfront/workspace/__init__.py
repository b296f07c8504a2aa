"""`wetfront open`: the dashboard on files or a data folder, with no instruments and no configuration."""
