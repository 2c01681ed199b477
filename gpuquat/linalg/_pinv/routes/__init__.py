"""The direct routes to a pseudoinverse, and the order in which ``auto`` tries them.

A route takes a balanced stack with no zero member and no more rows than columns.
"""
