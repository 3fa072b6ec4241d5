"""Device physics, shared by all families. Nothing here knows of rewards or messages.

Signs: battery power is positive when discharging, grid power when importing, and a line's flow
when its owner exports. Power is the mean over a step.
"""
