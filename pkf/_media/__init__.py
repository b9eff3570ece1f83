"""Drawing figures, reading clips and writing videos. `import pkf` loads none of this."""
