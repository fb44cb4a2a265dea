"""Two ways to step the equation of motion, and to linearise it. `interface` says what each gives.

`array/` sums the terms as they stand in `terms/`. `compiled/` solves the same equations far
faster, and is tested against it. Neither knows of pulses, progress or files: see `drive/`.
"""
