"""`make bench`. Every figure is printed beside its baseline from the same run."""
