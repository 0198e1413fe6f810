"""Writing single images, tables and other files."""
