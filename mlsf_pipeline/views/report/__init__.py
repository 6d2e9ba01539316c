"""report.html: one file that needs neither a network nor a script."""
