"""The entry points of the commands. Each does a whole run and says what there is to say of it, but prints nothing."""
