"""The rank-preserving structural failure time model, and the parts that it is built from."""
