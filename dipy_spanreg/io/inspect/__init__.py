"""Step 3: from volumes to one echo train with its times, and notes on any doubt."""
