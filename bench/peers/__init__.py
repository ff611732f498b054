"""Other projects' controllers."""
