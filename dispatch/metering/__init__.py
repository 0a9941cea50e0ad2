"""A site's books: totals kept in the journal, the entries that they rest on, and reports."""
