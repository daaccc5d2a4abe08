"""From a user's call to jobs: stacks, ``out``, and blocks that fit a memory budget."""
