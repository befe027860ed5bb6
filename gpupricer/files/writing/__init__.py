"""From a frame to a file, and from many files to a folder of parts."""
