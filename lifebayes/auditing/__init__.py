"""One set of rules that judges a printed cell, whichever paper it comes from."""
