"""What a stream carries: for each kind of product, its shipments and what their results give."""
