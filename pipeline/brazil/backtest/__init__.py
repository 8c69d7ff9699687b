"""Scoring the model's predictions against what happened."""
