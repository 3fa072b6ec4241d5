"""Microgrids and a community agent that sells frequency regulation and steers them by price.

The plant follows Wang, Liu, Zhao and Liu, doi:10.35833/MPCE.2019.000090.
"""
