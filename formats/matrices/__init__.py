"""Matrix files, with a module for each format. `opening` and `writing` choose among them."""
