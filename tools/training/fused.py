"""The kernels of `passes` as operations that PyTorch can differentiate."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from rtsep.methods.streaming.stem_blocks import GROUPS
from tools.training import passes


def _call(kernel: Any, *tensors: Tensor) -> None:
    kernel(*(tensor.detach().contiguous().numpy() for tensor in tensors))


class _Block(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, first: Tensor, weights: Tensor, biases: Tensor, across: Tensor
    ) -> tuple[Tensor, Tensor]:
        steps, groups, size = x.shape
        weights, biases = weights.view(-1, size, size), biases.view(-1, size)
        kept, scales = torch.empty(steps, passes.KEPT, groups, size), torch.empty(steps, 2, groups)
        ones, scratch, out = torch.ones(size), torch.empty(3, groups, size), torch.empty(x.shape)
        given = x, first, weights.mT, biases, across
        _call(passes.run_block, *given, ones, scratch, kept, scales, out)
        ctx.save_for_backward(first, weights, across, kept, scales)
        last = kept[-1, passes.TARGET].clone()
        ctx.mark_non_differentiable(last)
        return out, last

    @staticmethod
    def backward(ctx: Any, *by_outputs: Tensor) -> tuple[Tensor | None, ...]:
        first, weights, across, kept, scales = ctx.saved_tensors
        by_out, (groups, size) = by_outputs[0], first.shape
        scratch = torch.zeros(size), torch.zeros(11, groups, size), torch.empty(size, groups)
        by_x, by_weights = torch.empty(by_out.shape), torch.zeros(weights.shape)
        by_biases, by_across = torch.zeros(len(weights), size), torch.zeros(across.shape)
        given, slopes = (by_out, first, weights, across), (by_x, by_weights, by_biases, by_across)
        _call(passes.run_block_back, *given, *scratch, kept, scales, *slopes)
        return by_x, None, by_weights.mT.flatten(0, 1), by_biases.flatten(), by_across


class _Head(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, context: Tensor, bands: Tensor, skip: Tensor, decide: Tensor, bias: Tensor
    ) -> Tensor:
        steps, count, size = bands.shape
        context = context.detach().view(
            bands.shape
        )  # Nothing else needs it, so it is written over.
        scratch = torch.empty(count, size), torch.empty(size, count)
        shares, masks = (torch.empty(steps, len(decide) // 2, count) for _ in range(2))
        _call(passes.run_head, context, bands, skip.T, decide.T, bias, *scratch, shares, masks)
        ctx.save_for_backward(context, bands, shares, skip, decide)
        return masks

    @staticmethod
    def backward(ctx: Any, *by_masks: Tensor) -> tuple[Tensor, ...]:
        _, bands, _, skip, decide = ctx.saved_tensors
        _, count, size = bands.shape
        scratch = torch.zeros(size), torch.empty(count, size), torch.empty(size, count)
        by_context, by_bands = torch.empty(bands.shape), torch.empty(bands.shape)
        by_skip, by_decide = torch.zeros(skip.shape), torch.zeros(decide.shape)
        slopes = by_context, by_bands, by_skip, by_decide, torch.zeros(len(decide))
        _call(passes.run_head_back, *by_masks, *ctx.saved_tensors, *scratch, *slopes)
        by_context = by_context.view(len(bands), GROUPS, -1)
        return by_context, by_bands, by_skip.T, by_decide.T, slopes[-1]


fused_block: Callable[..., tuple[Tensor, Tensor]] = _Block.apply
"""(x, first memory, stacked weights, stacked biases, across) to the new x and the last memory."""
fused_head: Callable[..., Tensor] = _Head.apply
"""(context by group, bands, skip, decide, its bias) to masks (step, mask, band)."""
