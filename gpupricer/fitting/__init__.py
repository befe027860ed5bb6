"""From typed quotes to the markets that price them."""
