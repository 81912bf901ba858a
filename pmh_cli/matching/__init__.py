"""From one pair of images to one verdict. `pair.py` has the steps in order."""
