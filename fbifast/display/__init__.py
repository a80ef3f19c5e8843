"""What people see: tables, the progress bar, and the axes of pictures.

Other parts use `tables`, `progress` and `figures`.
"""
