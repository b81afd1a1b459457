"""Reading the exported files, and comparing them with what the claims are about.

An `account` says what they must compute, in `terms`. For a listing, `listed` gives it. For a network, `program` does,
and `shield` and `observer` add their stages. `onnx_file` reads the graph, and `c_files` the C, by way of `c_tokens`,
`c_reader` and `c_trace`. The `c_format_*` hold the fixed texts of older results.
"""
