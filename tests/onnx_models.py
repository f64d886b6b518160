"""MDX-Net files whose right answer is known."""

import importlib.util
import json

import numpy as np

from tests.conftest import need

VOCALS = {"mdx_n_fft_scale_set": 6144, "compensate": 1.25, "primary_stem": "Vocals"}


def write_onnx(path, table=VOCALS, shape=("batch", 4, 2048, 32), bins=100):
    """It keeps 0.8 of the lowest `bins`: by default, of what lies below 718 Hz."""
    need(importlib.util.find_spec("onnx") and importlib.util.find_spec("onnxruntime"), "no ONNX")
    from onnx import TensorProto, helper, numpy_helper, save

    gains = numpy_helper.from_array(np.float32(0.8 * (np.arange(2048) < bins))[:, None], "gains")
    ends = [[helper.make_tensor_value_info(n, TensorProto.FLOAT, shape)] for n in ("input", "out")]
    nodes = [helper.make_node("Mul", ["input", "gains"], ["out"])]
    graph = helper.make_graph(nodes, "mdx", *ends, [gains])
    save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]), path)
    if table:
        path.with_suffix(".json").write_text(json.dumps(table))
    return path
