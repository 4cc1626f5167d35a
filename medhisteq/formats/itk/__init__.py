"""NRRD and MetaImage files, and SimpleITK's images."""
