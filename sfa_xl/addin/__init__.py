"""Internal: the worksheet functions and commands, and the hosts that offer them.

_registry    every function and command; a host calls `call_function` or `run_command`
_cache       fingerprints of cells, and the cache that makes a recalculation cheap
_fits        a function's arguments to a fit, shared between functions
_tables      what the functions return; _predictions has SFA_PREDICT and SFA_INVERSE
_shaping     results and failures as cells that suit the calling array
_host        what a command may ask of the application, and how it is cancelled
_commands    those that fit the selection, Example and Help; the others are in _refit, _solve,
             _funnel and _self_test
_reference   the registry in words, for the Help sheet and the manual
_doctor      what the two hosts' checks share
excel/, calc/   the hosts, each with `build`, `install`, `uninstall` and `checks`
"""
