"""Work built on solves."""
