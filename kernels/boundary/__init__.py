"""The boundary method of Andersen, Lake and Offengenden (2016), for an American call or put without cash dividends."""
