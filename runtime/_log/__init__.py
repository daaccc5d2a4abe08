"""The stored log of a job: its `schema`, and the `JobLog` that records, stores and replays it."""
