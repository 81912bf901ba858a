"""`pmh query` and `pmh objects`: finding a picture, or a part of one, in the collection."""
