"""`pmh export`: the collection as a data set, with representatives and leak-free splits."""
