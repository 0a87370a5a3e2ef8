"""The report that `--report` saves: a CSV table or an HTML review page, with the records of one or more runs."""
