"""What the simulators assume."""

from skydot._formats.fields import Amount, Positive
from skydot._formats.settings import SettingsTable as Section


class Hardware(Section):
    """The simulated machines: multiply-adds a second, and what moving a copy takes."""

    server_operations_per_s: Positive = 2e10
    master_operations_per_s: Positive = 4e10
    bytes_per_s: Positive = 2e9
    call_s: Amount = 0.001
