"""Microgrids that trade power over tie-lines under handshake contracts.

The plant follows Alghamdi, doi:10.1371/journal.pone.0345857.
"""
