"""Finds a step's gradient on several cores, each with a batch of its own."""

import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

import numpy as np
import torch
from torch import Tensor, nn

LossOfBatch = Callable[[np.random.Generator], Tensor]
"""It may have found the gradient itself, and then returns a loss that has none."""


def _work(loss_of_batch: LossOfBatch, seed: list[int]) -> tuple[float, float]:
    """Add to the gradient. Return the loss, and the processor's seconds."""
    started = time.process_time()
    loss = loss_of_batch(np.random.default_rng(seed))
    if loss.requires_grad:
        torch.autograd.backward(loss)
    return loss.item(), time.process_time() - started


def _serve(
    network: nn.Module,
    loss_of_batch: LossOfBatch,
    slopes: list[Tensor],
    line: Connection,
    inherited: list[Connection],
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in inherited:  # Or this process would outlive a parent that was killed.
        end.close()
    for parameter, slope in zip(network.parameters(), slopes, strict=True):
        parameter.grad = slope
    with suppress(EOFError, ConnectionError):
        while True:
            seed = line.recv()
            network.zero_grad(set_to_none=False)
            line.send(_work(loss_of_batch, seed))


@contextmanager
def gradient_finder(
    network: nn.Module, loss_of_batch: LossOfBatch, cores: int
) -> Iterator[Callable[[int, int], tuple[float, float]]]:
    """Give a function of (seed, step) that leaves the mean gradient in the network.

    It returns the mean loss, and the processor's seconds on the other cores. Those run forks of
    this process, so the training material is in memory only once.
    """
    if cores > 1 and "fork" not in multiprocessing.get_all_start_methods():
        raise SystemExit("This system cannot train on several cores. Leave out --cores.")
    parameters = list(network.share_memory().parameters())
    lines: list[Connection] = []
    shared, processes = [], []
    for _ in range(cores - 1):
        ours, theirs = multiprocessing.Pipe()
        lines.append(ours)
        shared.append([torch.zeros_like(p).share_memory_() for p in parameters])  # type: ignore[no-untyped-call]
        given = network, loss_of_batch, shared[-1], theirs, lines
        processes.append(multiprocessing.get_context("fork").Process(target=_serve, args=given))
        processes[-1].start()
        theirs.close()

    def find(seed: int, step: int) -> tuple[float, float]:
        try:
            for core, line in enumerate(lines, 1):
                line.send([seed, step, core])
            loss, _ = _work(loss_of_batch, [seed, step])
            others = [line.recv() for line in lines]
        except (EOFError, ConnectionError):
            raise SystemExit(
                "One core's process stopped, perhaps for lack of memory. The same command resumes."
            ) from None
        for parameter, *slopes in zip(parameters, *shared, strict=True):
            if slopes and parameter.grad is not None:
                parameter.grad.add_(sum(slopes)).div_(cores)
        return (loss + sum(o[0] for o in others)) / cores, sum(o[1] for o in others)

    try:
        yield find
    finally:
        for process in processes:
            process.kill()
            process.join()
