"""From the columns of an opened log to checked track in our frames and units."""
