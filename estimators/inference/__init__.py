"""What follows from a fit: estimates, abundance, their uncertainty, and checks of the model."""

__all__: list[str] = []
