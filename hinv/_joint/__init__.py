"""The extension for joint laws."""
