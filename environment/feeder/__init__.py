"""The low-voltage feeder: its circuit, its power flow, and its part in a run."""
