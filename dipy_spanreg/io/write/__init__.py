"""Single images, tables and other files, each written whole or not at all."""
