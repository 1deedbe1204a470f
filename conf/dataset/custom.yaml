# Your own class or function
_target_: null
