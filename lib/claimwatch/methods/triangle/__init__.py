"""The methods that need only triangles."""

from claimwatch.methods.triangle.development import CHAIN_LADDER

__all__ = ["CHAIN_LADDER"]
