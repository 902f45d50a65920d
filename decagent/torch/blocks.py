"""A model's tensors, cut and joined into blocks that each fit one message."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
import xxhash

from agent.errors import RunError

# Each block is handled by itself, which bounds the memory that an exchange takes.
BLOCK_BYTES = 1 << 22


class NotFinite(RunError):
    """A NaN or an infinity, which would spread to every agent. The message names the tensor."""


class Span(NamedTuple):
    """The numbers from `start` to `stop` of the tensor called `name`."""

    name: str
    start: int
    stop: int


def raw_bytes(tensor: torch.Tensor) -> Any:
    """The memory of `tensor` as a NumPy array of bytes. One on the CPU is not copied."""
    flat = tensor.detach().cpu().contiguous().reshape(-1)
    # After .numpy(), a module could no longer resize its buffer.
    return np.from_dlpack(flat.as_strided((flat.numel(),), (1,)).view(torch.uint8))


def from_bytes(data: Any, dtype: torch.dtype) -> torch.Tensor:
    """A flat tensor of `dtype` over `data`, which is copied only if it is read-only."""
    view = memoryview(data)
    if not view.nbytes:
        return torch.empty(0, dtype=dtype)
    return torch.frombuffer(bytearray(view) if view.readonly else view, dtype=dtype)


class TensorBlock:
    """Spans of tensors that have one type and device.

    Args:
        key: Tells the block from the others.
        spans: Its parts, in order.
        like: A tensor of that type and device.
        find: Gives a tensor by its name. None, as for a missing gradient, reads as zeros.
        what: Says what a tensor is in an error, with {} for its name.
    """

    def __init__(
        self,
        key: str,
        spans: list[Span],
        like: torch.Tensor,
        find: Callable[[str], torch.Tensor | None],
        what: str,
    ) -> None:
        self.key = key
        self.spans = spans
        self.dtype, self.device = like.dtype, like.device
        self._sizes = [span.stop - span.start for span in spans]
        self.size = sum(self._sizes)
        self._find = find
        self._what = what

    def read(self) -> torch.Tensor:
        """A copy in at least single precision. Raises NotFinite."""
        return self._checked(self.copy(torch.promote_types(self.dtype, torch.float32)))

    def borrow(self) -> torch.Tensor:
        """As `read`, but the model's own memory where that is possible."""
        name, start, stop = self.spans[0]
        tensor = self._find(name)
        is_whole = len(self.spans) == 1 and self.dtype.itemsize >= 4
        if tensor is None or not (is_whole and tensor.is_contiguous()):
            return self.read()
        return self._checked(tensor.detach().view(-1)[start:stop])

    def _checked(self, values: torch.Tensor) -> torch.Tensor:
        if not values.sum().isfinite():  # one quick pass, though the sum alone may have overflowed
            for span, part in zip(self.spans, self.split(values), strict=True):
                if not part.isfinite().all():
                    raise NotFinite(f"a NaN or an infinity in {self._what.format(span.name)}")
        return values

    def copy(self, dtype: torch.dtype | None = None) -> torch.Tensor:
        """The numbers as they are, in `dtype` or their own type."""
        values = torch.empty(self.size, dtype=dtype or self.dtype, device=self.device)
        for span, part in zip(self.spans, self.split(values), strict=True):
            if (tensor := self._find(span.name)) is None:
                part.zero_()
            else:
                part.copy_(tensor.detach().reshape(-1)[span.start : span.stop])
        return values

    def write(self, values: torch.Tensor) -> None:
        """Put `values` into the tensors."""
        for span, part in zip(self.spans, self.split(values), strict=True):
            if (tensor := self._find(span.name)) is not None:
                flat = tensor.detach().contiguous().view(-1)
                if (own := flat[span.start : span.stop]).data_ptr() != part.data_ptr():
                    own.copy_(part)
                if not tensor.is_contiguous():  # such as channels-last, of which `flat` is a copy
                    tensor.detach().copy_(flat.view(tensor.shape))

    def split(self, values: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Views of `values`, one for each span."""
        return values.split(self._sizes)

    def digest(self) -> bytes:
        """A hash of the numbers' bits."""
        return xxhash.xxh3_64_digest(raw_bytes(self.copy()))


def blocks_of(
    prefix: str,
    tensors: Mapping[str, torch.Tensor],
    find: Callable[[str], torch.Tensor | None],
    what: str,
) -> list[TensorBlock]:
    """Blocks that cover `tensors`, with keys that begin with `prefix`. See TensorBlock."""
    groups: dict[tuple[torch.dtype, torch.device], list[str]] = {}
    for name, tensor in tensors.items():
        groups.setdefault((tensor.dtype, tensor.device), []).append(name)
    blocks: list[TensorBlock] = []
    for names in groups.values():
        like, room = tensors[names[0]], 0
        cuts: list[list[Span]] = []
        for name in names:
            start, size = 0, tensors[name].numel()
            if size * like.element_size() >= BLOCK_BYTES:
                room = 0  # blocks of its own, which can be borrowed
            while start < size:
                if not room:
                    room = BLOCK_BYTES // like.element_size()
                    cuts.append([])
                taken = min(room, size - start)
                cuts[-1].append(Span(name, start, start + taken))
                start, room = start + taken, room - taken
        for spans in cuts:
            blocks.append(TensorBlock(f"{prefix} {len(blocks)}", spans, like, find, what))
    return blocks
