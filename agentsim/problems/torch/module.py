"""The user's PyTorch module, borrowed for one call at a time.

It is never copied, since a copy loses hooks and its closures still call the original. For a call,
its tensors are pointed at memory of ours, and afterwards back. So one module serves all agents of
a process, and the user finds it as it was.
"""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from agentsim.support import blas, packing
from agentsim.support.attributes.reading import Unrestorable, read_value
from agentsim.support.attributes.writing import Writer
from agentsim.support.errors import InputError, missing_extra
from agentsim.support.types import Array, UserObject

try:
    import torch
    from torch import Tensor, nn
    from torch.nn.modules.batchnorm import _NormBase
except ModuleNotFoundError:
    raise missing_extra('problem.kind = "torch"', "torch") from None

TRIAL_ROWS = 7
_NUMPY_HAS = (torch.float16, torch.float32, torch.float64, torch.complex64, torch.complex128)
_ODD = "#odd entries"
"""Among a `state_dict`'s arrays: how to make the entries that NumPy has no array for."""
_MOST_POWER_ITERATIONS = 200
_lock = threading.RLock()
"""PyTorch has one generator and one default type for all threads."""

Mode = Literal["training", "without dropout", "evaluation"]


class Module:
    def __init__(self, module: object, shape: list[int]) -> None:
        """To be called inside `seeded`. `shape` is that in which it takes a row."""
        if not isinstance(module, nn.Module):
            raise InputError(f"it must return a torch.nn.Module, not a {type(module).__name__}.")
        self.own, self.shape, self.layers = module.cpu(), shape, list(module.modules())
        self.was_in_evaluation = not module.training
        self.switches_itself = any(map(_overrides_modes, self.layers))
        self.training = self._training_layers()
        """Those that are in training mode while it trains."""
        self.norms = [layer for layer in self.training if _is_norm(layer)]
        precise = [
            p.dtype for p in module.parameters() if p.dtype in (torch.float32, torch.float64)
        ]
        self.dtype = precise[0] if precise else torch.float32
        _check_types(module)
        tensors = [*module.parameters(), *module.buffers()]
        is_lazy = any(nn.parameter.is_lazy(t) for t in tensors)
        # The first pass gives lazy layers their weights, which must stay.
        with self._in_mode([]), nullcontext() if is_lazy else self.spared():
            self.outputs = _count_outputs(self.trial_pass())

        self.parameters = [p for p in module.parameters() if p.requires_grad]
        if not self.parameters:
            raise InputError("the module has no parameter to train. Unfreeze some.")
        ends = np.cumsum([0, *(p.numel() for p in self.parameters)]).tolist()
        self.places = [slice(*pair) for pair in pairwise(ends)]
        self.start = self._weights()
        self.memory = [torch.empty_like(p) for p in self.parameters]

        self.changing = dict(self._buffers())
        """The buffers that a call may change. Each call gets copies of them."""
        statistics = {id(buffer) for layer in self.norms for buffer in layer.buffers()}
        with self.loaded(self.start, "training"):
            self.trial_pass()
            changed = [n for n, now in self._buffers() if not _is_equal(now, self.changing[n])]
            self.changes_its_weights = not np.array_equal(self._weights(), self.start)
        self.changing = {
            name: buffer
            for name, buffer in self.changing.items()
            if name in changed or id(buffer) in statistics or _is_power_iterate(name)
        }
        others = [name for name, each in self.changing.items() if id(each) not in statistics]
        self.lasting = [name for name in others if _is_power_iterate(name)]
        """The vectors of spectral normalisation, which each agent keeps from step to step."""
        self.drifting = [name for name in others if name not in self.lasting]

    @property
    def is_all_pytorchs(self) -> bool:
        """Whether no code of the user's runs in a pass."""
        has_hooks = any(
            getattr(layer, hooks, None)
            for layer in self.layers
            for hooks in ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks")
        )
        are_pytorchs = (
            type(layer).__module__.startswith("torch.nn.modules.") for layer in self.layers
        )
        return all(are_pytorchs) and not (has_hooks or self.has_gradient_hooks)

    @property
    def has_gradient_hooks(self) -> bool:
        return any(p._backward_hooks or p._post_accumulate_grad_hooks for p in self.parameters)

    @contextmanager
    def loaded(
        self, model: Array, mode: Mode, lasting: dict[str, Array] | None = None
    ) -> Iterator[None]:
        """With the model for its parameters. `lasting` holds an agent's own buffers, and is
        brought up to date."""
        originals = [(p, p.data, p.grad) for p in self.parameters]
        try:
            with np.errstate(over="ignore"):  # a run that diverges will be told so
                for place, parameter, memory in zip(
                    self.places, self.parameters, self.memory, strict=True
                ):
                    memory.numpy()[...] = model[place].reshape(memory.shape)
                    parameter.data, parameter.grad = memory, None
            for name, first in self.changing.items():
                kept = (lasting or {}).get(name)
                self._set_buffer(name, first.clone() if kept is None else torch.tensor(kept))
            layers = {"training": self.training, "without dropout": self.norms, "evaluation": []}
            with self._in_mode(layers[mode]):
                yield
            if lasting is not None and self.lasting:
                now = dict(self._buffers())
                lasting.update({name: now[name].numpy().copy() for name in self.lasting})
        finally:
            for parameter, data, grad in originals:
                parameter.data, parameter.grad = data, grad
            for name, first in self.changing.items():
                self._set_buffer(name, first)

    @contextmanager
    def as_used(self) -> Iterator[None]:
        """Inside `loaded`: in evaluation mode, by the module's own `eval` if it has one. That may
        change any tensor, as when it merges an adapter into a frozen layer."""
        if not self.switches_itself:
            with self._in_mode([]):
                yield
            return
        with self.spared(), self._in_mode(self.training):
            self.own.eval()
            try:
                yield
            finally:
                self.own.train()

    @contextmanager
    def spared(self) -> Iterator[None]:
        """Whatever is written into its tensors inside is undone."""
        tensors = [*self.own.parameters(), *self.own.buffers()]
        originals = [tensor.data for tensor in tensors]
        try:
            for tensor in tensors:
                tensor.data = tensor.data.clone()
            yield
        finally:
            for tensor, data in zip(tensors, originals, strict=True):
                tensor.data = data

    def settle(self, sample: Tensor) -> None:
        """Inside `loaded`: bring the buffers that follow the weights up to date with them."""
        if self.lasting:
            owners = {self._owner_of(name)[0] for name in self.lasting}
            with self._in_mode([layer for layer in self.training if layer in owners]):
                self._iterate_powers(sample[:TRIAL_ROWS])
        if not self.norms:
            return
        with self._in_mode(self.norms), torch.no_grad():
            if all(isinstance(layer, _NormBase) for layer in self.norms):
                self._measure_statistics(sample)
            else:  # a scripted layer's momentum cannot be set, so its averages must catch up
                for _ in range(_MOST_POWER_ITERATIONS):
                    self.own(sample)

    def gradient_of(self, loss: Tensor, factor: float) -> Array:
        """Inside `loaded`. Hooks see the gradient of the loss itself, as they would in training."""
        if self.has_gradient_hooks:
            torch.autograd.backward(loss, torch.ones_like(loss), inputs=self.parameters)
            slopes = [parameter.grad for parameter in self.parameters]
            for parameter in self.parameters:
                parameter.grad = None
            return factor * self._end_to_end(slopes)
        weight = torch.full_like(loss, factor)
        return self._end_to_end(
            torch.autograd.grad(loss, self.parameters, weight, allow_unused=True)
        )

    def trial_pass(self) -> object:
        with torch.no_grad():
            return self.own(torch.rand(TRIAL_ROWS, *self.shape, dtype=self.dtype))

    def arrays(self) -> dict[str, Array]:
        """A copy of its `state_dict` as it stands, in the form that `state_dict_of` takes."""
        arrays, odd = {}, {}
        for name, value in self.own.state_dict().items():
            if isinstance(value, Tensor) and _fits_numpy(value):
                arrays[name] = value.numpy().copy()
            else:
                odd[name] = _written(value)
        if odd:
            arrays[_ODD] = np.frombuffer(packing.pack(odd), np.uint8)
        return arrays

    def _end_to_end(self, slopes: Sequence[Tensor | None]) -> Array:
        gradient = np.empty(len(self.start))
        for place, slope in zip(self.places, slopes, strict=True):
            gradient[place] = 0 if slope is None else slope.to_dense().numpy().ravel()
        return gradient

    def _training_layers(self) -> list[nn.Module]:
        """Those that its `train` leaves in that mode, unless the user has set them apart."""
        before = [layer.training for layer in self.layers]
        self.own.train()
        found = [
            layer
            for layer, was_training in zip(self.layers, before, strict=True)
            if layer.training and (was_training or self.was_in_evaluation)
        ]
        for layer, was_training in zip(self.layers, before, strict=True):
            layer.training = was_training
        return found

    @contextmanager
    def _in_mode(self, training: list[nn.Module]) -> Iterator[None]:
        chosen = set(map(id, training))
        switched = [layer for layer in self.layers if layer.training != (id(layer) in chosen)]
        try:
            for layer in switched:
                layer.training = not layer.training
            yield
        finally:
            for layer in switched:
                layer.training = id(layer) not in chosen

    def _measure_statistics(self, sample: Tensor) -> None:
        momenta = [layer.momentum for layer in self.norms]
        try:
            for layer in self.norms:
                assert isinstance(layer, _NormBase)
                layer.reset_running_stats()
                layer.momentum = 1.0
            self.own(sample)
        finally:
            for layer, momentum in zip(self.norms, momenta, strict=True):
                layer.momentum = momentum

    def _iterate_powers(self, rows: Tensor) -> None:
        for _ in range(_MOST_POWER_ITERATIONS):
            before = {name: each.clone() for name, each in self._buffers() if name in self.lasting}
            with torch.no_grad():
                self.own(rows)
            now = dict(self._buffers())
            if all(torch.allclose(now[name], before[name], 0, 1e-6) for name in before):
                return

    def _weights(self) -> Array:
        return torch.cat([p.detach().double().ravel() for p in self.parameters]).numpy()

    def _buffers(self) -> Iterator[tuple[str, Tensor]]:
        return self.own.named_buffers()

    def _owner_of(self, buffer: str) -> tuple[nn.Module, str]:
        *path, name = buffer.split(".")
        layer = self.own
        for step in path:
            layer = getattr(layer, step)
        return layer, name

    def _set_buffer(self, buffer: str, value: Tensor) -> None:
        layer, name = self._owner_of(buffer)
        layer._buffers[name] = value


@contextmanager
def seeded(seed: int, dtype: str | None, *, all_generators: bool = True) -> Iterator[None]:
    """On one thread, so that sums run in one order, and with this default type if one is given.
    `all_generators` adds Python's and NumPy's to PyTorch's. The program's own draws are not
    disturbed."""
    with _lock:
        if (threads := torch.get_num_threads()) > 1:
            torch.set_num_threads(1)
            blas.when_lifted(partial(torch.set_num_threads, threads))
        before, default = torch.default_generator.get_state(), torch.get_default_dtype()
        others = (random.getstate(), np.random.get_state()) if all_generators else None  # noqa: NPY002
        try:
            torch.default_generator.manual_seed(seed)
            if others:
                random.seed(seed)
                np.random.seed(seed % 2**32)  # noqa: NPY002
            if dtype:
                torch.set_default_dtype(getattr(torch, dtype))
            yield
        finally:
            torch.default_generator.set_state(before)
            if others:
                random.setstate(others[0])
                np.random.set_state(others[1])  # noqa: NPY002
            if dtype:
                torch.set_default_dtype(default)


def default_dtype() -> str:
    return str(torch.get_default_dtype()).removeprefix("torch.")


def state_dict_of(arrays: dict[str, Array]) -> dict[str, UserObject]:
    state = {name: torch.tensor(values) for name, values in arrays.items() if name != _ODD}
    if _ODD not in arrays:
        return state
    odd = packing.typed(dict[str, list[UserObject]], packing.unpack(arrays[_ODD].tobytes()))
    return state | {name: _read(name, written) for name, written in odd.items()}


def _written(value: object) -> list[UserObject]:
    """A tensor that NumPy cannot hold, or a module's extra state."""
    if isinstance(value, Tensor):
        form = [str(value.dtype).removeprefix("torch."), list(value.shape)]
        if value.layout == torch.strided:
            return ["dense", *form, _raw(value)]
        entries = value.to_sparse(layout=torch.sparse_coo).coalesce()
        layout = str(value.layout).removeprefix("torch.")
        return [layout, *form, _raw(entries.values()), entries.indices().tolist()]
    if type(value) is dict and any(isinstance(each, Tensor) for each in value.values()):
        return ["entries", [[_written(key), _written(each)] for key, each in value.items()]]
    return ["extra", Writer(None, ()).write(value)]


def _read(name: str, written: list[UserObject]) -> object:
    kind, *parts = written
    if kind == "entries":
        return {_read(name, key): _read(name, each) for key, each in parts[0]}
    if kind == "extra":
        try:
            return read_value(parts[0], name)
        except Unrestorable:
            raise InputError(
                f"the module's extra state {name!r} could not be kept. Have `get_extra_state` "
                "return numbers, text, tensors or containers."
            ) from None
    dtype, shape = getattr(torch, parts[0]), parts[1]
    values = torch.tensor(np.frombuffer(parts[2], np.uint8)).view(dtype)
    if kind == "dense":
        return values.reshape(shape)
    places = torch.tensor(parts[3], dtype=torch.int64)
    values = values.reshape(places.shape[1], *shape[len(places) :])
    entries = torch.sparse_coo_tensor(places, values, shape, check_invariants=True).coalesce()
    return entries.to_sparse(layout=getattr(torch, kind))


def _raw(tensor: Tensor) -> bytes:
    return tensor.detach().contiguous().ravel().view(torch.uint8).numpy().tobytes()


def _fits_numpy(tensor: Tensor) -> bool:
    is_fractional = tensor.is_floating_point() or tensor.is_complex()
    return tensor.layout == torch.strided and (tensor.dtype in _NUMPY_HAS or not is_fractional)


def _is_equal(one: Tensor, other: Tensor) -> bool:
    if one.layout != torch.strided:
        return one.shape == other.shape and _written(one) == _written(other)
    return one.shape == other.shape and _raw(one) == _raw(other)


def _is_norm(layer: nn.Module) -> bool:
    """A scripted layer is of another class, but keeps its name."""
    name = getattr(layer, "original_name", "")
    return isinstance(layer, _NormBase) or name.startswith(("BatchNorm", "InstanceNorm"))


def _is_power_iterate(buffer: str) -> bool:
    """By the names that PyTorch's two forms of `spectral_norm` give their vectors."""
    return buffer.endswith(("._u", "._v", "weight_u", "weight_v"))


def _overrides_modes(layer: nn.Module) -> bool:
    if isinstance(layer, torch.jit.ScriptModule):
        return False
    return type(layer).train is not nn.Module.train or type(layer).eval is not nn.Module.eval


def _check_types(module: nn.Module) -> None:
    trained = {p.dtype for p in module.parameters() if p.requires_grad}
    if odd := trained - {torch.float32, torch.float64}:
        raise InputError(
            f"parameters that are trained must be float32 or float64, not {odd.pop()}. Use "
            ".float(), or freeze them."
        )


def _count_outputs(outputs: object) -> int:
    if not isinstance(outputs, Tensor):
        raise InputError(f"`forward` must return one tensor, not a {type(outputs).__name__}.")
    if outputs.shape[:1] != (TRIAL_ROWS,) or outputs.ndim > 2:
        raise InputError(
            f"for {TRIAL_ROWS} rows `forward` returns the shape {tuple(outputs.shape)}. It "
            "must return a number, or a score for each class, for each row."
        )
    return outputs[0].numel()
