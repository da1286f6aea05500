"""The mathematics: schedules, the transition formula, step grids, and the processes of stock schedulers."""
