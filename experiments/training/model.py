"""The network of `deblur.estimate.learned.network` in PyTorch, and the loop that trains it."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import trange

from deblur.estimate.learned.network import DILATIONS

_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 0.05
_WARM_UP = 100  # steps


class Network(nn.Module):
    """Maps (batch, `inputs`, rows, columns) to (batch, `outputs`, rows / 8, columns / 8).

    `widths` are the numbers of channels at a half, a quarter and an eighth of the input's size.
    """

    def __init__(self, inputs: int, widths: tuple[int, int, int], outputs: int):
        super().__init__()
        half, quarter, eighth = widths
        self.stem = nn.Conv2d(inputs, half, 4, 2, 1)
        self.merge1 = nn.Conv2d(half, quarter, 2, 2)
        self.fine = nn.Conv2d(quarter, quarter, 3, 1, 1)
        self.merge2 = nn.Conv2d(quarter, eighth, 2, 2)
        for index, dilation in enumerate(DILATIONS):
            self.add_module(f"context{index}", nn.Conv2d(eighth, eighth, 3, 1, dilation, dilation))
        self.head = nn.Conv2d(eighth, outputs, 1)
        for layer in (self.stem, self.merge1, self.merge2):
            nn.init.kaiming_normal_(layer.weight)

    def forward(self, x: Tensor) -> Tensor:
        """Run the layers. While training, all but the head use bfloat16 if the processor has it, at twice the speed."""
        is_fast = self.training and torch.cpu.get_capabilities().get("avx512_bf16", False)
        with torch.autocast("cpu", torch.bfloat16, enabled=is_fast):
            x = self.merge1(self.stem(x.contiguous(memory_format=torch.channels_last)).relu_()).relu_()
            x = self.merge2((x + self.fine(x)).relu_()).relu_()
            for index in range(len(DILATIONS)):
                x = (x + self.get_submodule(f"context{index}")(x)).relu_()
        return self.head(x.float())

    def exported(self) -> dict[str, np.ndarray]:
        """Return the weights as the package stores them, in float16."""
        weights = {}
        for name, layer in self.named_children():
            weights[name] = layer.weight.detach().permute(2, 3, 1, 0).contiguous().half().numpy()
            weights[f"{name}_bias"] = layer.bias.detach().half().numpy()
        return weights


def fit(network: Network, batch_loss: Callable[[Network], Tensor], steps: int) -> None:
    """Train `network` for so many `steps`, each on the loss of a new batch.

    The hidden layers use the Muon optimiser, and the head and the biases use AdamW. Muon takes only matrices, so it is
    given each layer's weights as a view with one row for each output.
    """
    network.to(memory_format=torch.channels_last).train()
    hidden = [layer.weight for layer in network.children() if layer is not network.head]

    def as_matrix(weight: Tensor) -> Tensor:
        """Return a 2-D view of a layer's weights or of their gradient."""
        return weight.detach().permute(0, 2, 3, 1).flatten(1)

    matrices = [as_matrix(weight) for weight in hidden]
    others = [network.head.weight, *(layer.bias for layer in network.children())]
    optimisers = [
        torch.optim.Muon(matrices, _LEARNING_RATE, _WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, _LEARNING_RATE, weight_decay=0),
    ]
    mean_loss = math.nan
    for step in (progress := trange(steps, desc="training", mininterval=10)):
        network.zero_grad()
        loss = batch_loss(network)
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0, error_if_nonfinite=True)
        for matrix, weight in zip(matrices, hidden, strict=True):
            matrix.grad = as_matrix(weight.grad)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min((step + 1) / _WARM_UP, 1 - step / steps)
            optimiser.step()
        mean_loss = 0.99 * mean_loss + 0.01 * loss.item() if step else loss.item()
        progress.set_postfix(loss=f"{mean_loss:.3f}", refresh=False)
    network.eval()
