"""The job of `fit_chain`: from quotes to volatilities, through each snapshot's smiles, and back to prices."""
