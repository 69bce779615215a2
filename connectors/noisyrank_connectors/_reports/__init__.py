"""Plots and HTML pages. Importing anything here needs the extra [reports]."""
