"""Convert a picture's bit depth, colours and layout to what an output format can hold."""
