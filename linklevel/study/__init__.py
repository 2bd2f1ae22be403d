"""Studies of many links. Each folder imports only from those before it: results, describing,
running, searching.
"""
