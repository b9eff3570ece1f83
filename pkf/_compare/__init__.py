"""The paper's experiment on any model: its numbers, its figures and its film."""
