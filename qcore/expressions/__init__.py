"""One graph of arithmetic: traced or parsed, differentiated, and compiled or interpreted."""
