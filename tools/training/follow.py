"""The networks' recurrence along time, as one compiled PyTorch operation with its gradient."""

import numba
import numpy as np
import torch


@numba.njit(fastmath=True)
def _follow(pace, target, first, out):
    for row in range(len(pace)):
        last = first[row]
        for step in range(pace.shape[1]):
            p, t, now = pace[row, step], target[row, step], out[row, step]
            for i in range(len(now)):
                now[i] = last[i] + p[i] * (t[i] - last[i])
            last = now


@numba.njit(fastmath=True)
def _follow_back(pace, by_out, by_state):
    for row in range(len(pace)):
        carried = np.zeros(pace.shape[2], np.float32)
        for step in range(pace.shape[1] - 1, -1, -1):
            p, given, now = pace[row, step], by_out[row, step], by_state[row, step]
            for i in range(len(now)):
                now[i] = carried[i] + given[i]
                carried[i] = now[i] * (np.float32(1) - p[i])


@torch.library.custom_op("rtsep::follow", mutates_args=())
def follow(pace: torch.Tensor, target: torch.Tensor, first: torch.Tensor) -> torch.Tensor:
    """A one-pole smoother along axis 1, whose pace varies: y += pace * (target - y)."""
    out = torch.empty(pace.shape)
    _follow(*(x.detach().contiguous().numpy() for x in (pace, target, first, out)))
    return out


@torch.library.custom_op("rtsep::follow_back", mutates_args=())
def follow_back(pace: torch.Tensor, by_out: torch.Tensor) -> torch.Tensor:
    by_state = torch.empty(pace.shape)
    _follow_back(*(x.detach().contiguous().numpy() for x in (pace, by_out, by_state)))
    return by_state


def _backward(ctx, by_out):
    pace, target, first, out = ctx.saved_tensors
    by_state = follow_back(pace, by_out)
    before = torch.cat([first[:, None], out[:, :-1]], dim=1)
    return by_state * (target - before), by_state * pace, None


follow.register_fake(lambda pace, *_: pace.new_empty(pace.shape))
follow_back.register_fake(lambda pace, *_: pace.new_empty(pace.shape))
follow.register_autograd(
    _backward, setup_context=lambda ctx, inputs, output: ctx.save_for_backward(*inputs, output)
)
