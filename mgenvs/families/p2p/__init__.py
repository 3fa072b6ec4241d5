"""Microgrids that share energy through a pool while a hurricane cuts them off.

The plant follows Mehri Arsoon, doi:10.61186/joc.17.3.13.
"""
