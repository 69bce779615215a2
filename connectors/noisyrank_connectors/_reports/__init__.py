"""Reports: `model` says what is in one. `plots` and `page` need the extra [reports]."""
