"""The one way from samples to an estimate, for live running, replay and the bench alike."""
