"""The edge servers, and how copies and results travel."""
