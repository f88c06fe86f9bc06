"""What a report says of the records, whatever page or picture then shows it."""
