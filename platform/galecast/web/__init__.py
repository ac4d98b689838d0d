"""The HTTP interface and the control-room page."""
