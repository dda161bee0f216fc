"""Files of positions, as brokers, custodians and funds write them.

table -columns-> rows -kinds-> holdings and cash -sizes, checks, money-> positions
"""
