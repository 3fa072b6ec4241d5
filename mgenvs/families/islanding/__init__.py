"""A feeder's devices that reserve energy for a blackout, and then ride it out.

The plant follows Danner, Volkova and de Meer, doi:10.48550/arXiv.2406.09805.
"""
