"""The master as a plain client of served hosts. It only dials out, and never imports Ray.

The `launcher` opens servers on the hosts, and learns of new hosts from those that it knows. For
each host, a `link` finds a way there and keeps its `served_host` connected.
"""
