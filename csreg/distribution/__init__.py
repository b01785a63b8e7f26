"""The distribution of the event time, composed from components that hold their own equations."""
