"""The terms that quotes imply beside their forwards and volatilities: the rate, cash dividends and events."""
