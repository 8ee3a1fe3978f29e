"""What any method gets for free. `method.py` is the contract, and `registry.py` lists the methods."""
