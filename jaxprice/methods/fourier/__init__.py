"""Europeans and digitals, by one integral of the transform."""
