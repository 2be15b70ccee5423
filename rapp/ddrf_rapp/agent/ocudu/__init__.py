"""An OCUDU (or srsRAN Project 25.10) DU, through its remote control WebSocket."""
