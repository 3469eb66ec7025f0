"""The losses of a book of classes and of each class in it, as `price` needs them."""
