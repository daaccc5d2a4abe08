"""Choosing how to run a product, and estimating how long it will take, from measurements.

`call_model` turns the measured calls into distributions, and `conditions` adds what is known of
servers, links and the master. From those, `stream_times` and `wave_times` make random trials of a
job's time under one `schedule`. The `chooser` compares schedules by their trials, and its choice is
also what `time_estimate` tells the user.
"""
