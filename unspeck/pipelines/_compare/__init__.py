"""`unspeck compare`: a plan and some footage go into a sweep, whose results become tables and a report."""
