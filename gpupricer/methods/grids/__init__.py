"""What the named grid methods share. The tree and the default method's last resort use parts of it too."""
