"""The layouts of a data table. `choice` explains how they compete, and lists them."""
