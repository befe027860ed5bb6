"""The classes that a pickle of `Smiles` from release b2c09db names, under those names. Nothing else imports them."""
