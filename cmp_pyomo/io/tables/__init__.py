"""Tables: one reader of CSV, TSV and xlsx as people save them, and the writers."""
