"""The paper's mechanisms: encode, add noise, decode."""
