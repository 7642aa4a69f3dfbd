"""Where `new` puts objects, and which way it turns them."""
