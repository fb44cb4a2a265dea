from .companions import read_win, win_facts  # noqa: F401
