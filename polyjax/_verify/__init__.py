"""The exact checker. docs/proof.md gives the argument that it follows.

It imports nothing else from polyjax, no solver and no JAX, and has no tolerance. Every float is taken as
the rational that it is. NumPy only holds Python's integers and fractions, and reads `.npz` files.
Read `numbers`, `sampling`, `plant`, `law`, `cones`, `claim`, `rounding`, `constants` and `certificate`, in this order.
Then, for the files: `statement`, `terms`, `program`, the three `c_` modules, `onnx_file` and `folder`.
"""
