"""What a file holds beside the picture that is compared: metadata, further parts, finer values.

Only what is known to be incidental is left out. Whatever is not understood is listed by its hash,
so that the file can go only in favour of one that has the same.
"""
