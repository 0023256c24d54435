"""Internal: the functions that `sfa_xl` exports, with their results.

They are _fit, _compare, _solve and _minimize.
"""
