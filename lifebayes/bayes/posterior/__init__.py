"""The methods that compute posterior expectations."""
