"""The one likelihood and its maximisation, on plain arrays with a batch axis."""
