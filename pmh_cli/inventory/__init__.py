"""What a file holds beside the picture that is compared: metadata, further parts, finer values.

What is not understood is content. Each reader walks all of its container, and whatever no rule
claims as mere structure becomes an item: a value if it has one that pmh can spell, or else a hash.
A file can go only in favour of one that has all of its items.
"""
