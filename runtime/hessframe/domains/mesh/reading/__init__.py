"""Vertices and faces from files, from the objects of other libraries, and from volume cells."""
