"""Runs a training method around the user's loop, and takes the checkpoints."""

from collections.abc import Callable, Iterator
from typing import Any

import torch

from agent.compression import CompressionSpec
from agent.errors import InputError, RunError
from agent.exchange import Exchange
from decagent.torch import collectives, starting
from decagent.torch.links import NO_SCALER, Links
from decagent.torch.method_agent import MethodAgent, require_finite
from decagent.torch.model import ModelView
from decagent.torch.process import AgentProcess
from decagent.torch.saving import GlobalRandomState, from_plain, restore, state_of, to_plain


class Trainer:
    """Trains `model` as the agent of `process`. Making one gives all agents the same weights."""

    def __init__(self, process: AgentProcess, model: ModelView) -> None:
        self._process = process
        self._model = model
        self._description = model.description()
        self._method = process.program.method
        self._progress = process.program.progress
        self._registered: list[Any] = []
        self._is_in_step = False
        self._updates_at_last_step = self._progress.updates
        self._equal_frozen: dict[str, bytes] = {}
        """Frozen blocks that every script made alike. No checkpoint needs to hold them."""
        self._open_view()
        program = process.program
        if program.script_state:
            self._restore_model(program.script_state)
        elif program.place.graph.agents < program.job.agents:
            raise RunError(
                f"Agent {program.host.delivery.me} was killed just as the survivors of a loss "
                "regrouped, and has no checkpoint to go on from."
            )
        else:
            process.drive(self._share_start())
        model.optimizer.register_step_pre_hook(self._before_update)
        model.optimizer.register_step_post_hook(self._after_update)

    def _open_view(self) -> None:
        program, progress = self._process.program, self._progress
        self._links = Links(program.place, program.host.delivery, progress.effort)
        compression = program.job.compression or CompressionSpec()
        self._agent = MethodAgent(self._model, self._links, compression, lambda: progress.updates)

    def _share_start(self) -> Exchange[None]:
        program = self._process.program
        self._equal_frozen = yield from starting.share_start(
            self._links, self._model, program.store, program.host.delivery.tag
        )

    def steps(self, total: int, registered: list[Any]) -> Iterator[int]:
        """The steps that are left of `total`. Checkpoints also hold what is `registered`."""
        program, progress, method = self._process.program, self._progress, self._method
        random = GlobalRandomState({block.device for block in self._model.parameters})
        self._registered = [self._model.optimizer, *registered, random]
        if program.script_state:
            self._restore_the_rest(program.script_state, total)
            program.script_state = None
        else:
            self._process.drive(self._begin(total))
            program.stopwatch.start()
            self._save()
        program.store.discard(starting.START)
        program.host.supervisor.time_links(program.place.neighbours)
        while progress.phase != "finished":
            if progress.phase == "meeting":
                self._save()
                self._exchange(self._meet())
            elif progress.phase == "catching up" and progress.step == progress.meeting_step:
                self._exchange(self._start_again())
            elif progress.step == total:
                self._exchange(self._finish())
            else:
                self._if_training(lambda: method.before_step(self._agent, progress.step))
                self._is_in_step = True
                yield progress.step
                self._is_in_step = False
                self._end_step()
        program = self._process.program
        program.stopwatch.stop()
        program.sample(total)
        self._save()

    def _end_step(self) -> None:
        progress = self._progress
        is_last = progress.step + 1 == progress.total
        self._if_training(lambda: self._method.after_step(self._agent, progress.step, is_last))
        progress.step += 1
        program = self._process.program
        if progress.step >= program.trace.next_mark and not is_last:
            program.sample(progress.step)
        # Gradients are not saved, so never while the loop is accumulating them.
        has_updated = progress.updates > self._updates_at_last_step
        self._updates_at_last_step = progress.updates
        if has_updated and program.is_checkpoint_due(self._model.trained_bytes):
            self._save()

    def _if_training(self, routine: Callable[[], Exchange[Any]]) -> Any:
        return self._exchange(routine()) if self._progress.phase == "training" else None

    def _exchange(self, routine: Exchange[Any]) -> Any:
        """Drive `routine`. If an agent is lost meanwhile and the run goes on, it is given up."""
        program = self._process.program
        result = self._process.drive(routine, may_regroup=True)
        if self._process.program is not program:
            self._progress.phase = "meeting"
            self._open_view()
        return result

    def _before_update(self, _: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if not self._is_in_step:
            raise InputError("Call optimizer.step() only within `for step in peer.steps(...)`.")
        self._model.require_same_parameters()
        if hasattr(self._model.optimizer, "found_inf"):  # a scaler's note to a fused optimizer
            raise InputError(NO_SCALER)
        method = self._method
        closure = keywords.get("closure", args[1] if len(args) > 1 else None)
        if closure is None:
            self._if_training(lambda: method.before_update(self._agent))
            return None

        def shared_closure() -> Any:
            loss = closure()
            self._if_training(lambda: method.before_update(self._agent))
            if loss is None:
                return None
            own = float(loss.detach() if isinstance(loss, torch.Tensor) else loss)
            shared = self._if_training(lambda: method.shared_loss(self._agent, own))
            return loss if shared is None else torch.tensor(shared, dtype=torch.float64)

        return args[:1], keywords | {"closure": shared_closure}

    def _after_update(self, *_: Any) -> None:
        self._progress.updates += 1
        self._if_training(lambda: self._method.after_update(self._agent))

    def _begin(self, total: int) -> Exchange[None]:
        links, blocks = self._links, self._model.parameters
        self._model.require_same_parameters()
        yield from starting.require_same(links, [f"{total} steps"], "The agents' loops differ")
        weights = [f"weights with the hash {block.digest().hex()}" for block in blocks]
        what = "A model was changed between peer.wrap and peer.steps"
        yield from starting.require_same(links, weights, what)
        self._progress.total = total
        self._agent.ring = yield from collectives.find_ring(links)
        self._start_method()

    def _start_method(self) -> None:
        if self._method.mixes:
            self._agent.start_mixing()
        self._method.start(self._agent)
        self._progress.phase = "training"

    def _meet(self) -> Exchange[None]:
        """Those behind train alone up to the foremost, so that no loop skips or repeats a step."""
        self._progress.meeting_step = yield from self._links.agree(self._progress.step, max)
        self._progress.phase = "catching up"

    def _start_again(self) -> Exchange[None]:
        links, model, progress = self._links, self._model, self._progress
        updates = yield from links.agree(progress.updates, max)
        self._updates_at_last_step = progress.updates = updates
        self._agent.ring = yield from collectives.find_ring(links)
        yield from collectives.make_equal(links, self._agent.ring, model.parameters)
        if self._method.shares_optimizer:
            state = yield from links.spread(to_plain(model.optimizer.state_dict()))
            model.optimizer.load_state_dict(from_plain(state, torch.device("cpu")))
        self._start_method()

    def _finish(self) -> Exchange[None]:
        links, model = self._links, self._model
        model.require_same_parameters()
        require_finite(model.parameters)
        yield from links.end_loop(self._progress.updates)
        yield from self._method.finish(self._agent)
        yield from starting.require_same(links, model.description(), "The agents' models differ")
        differed = yield from collectives.make_equal(links, self._agent.ring, model.parameters)
        self._progress.has_drifted = differed and self._method.shares_optimizer
        yield from collectives.make_equal(links, self._agent.ring, model.buffers())
        yield from links.agree(0, max)  # nobody ends before everybody has the model
        self._progress.phase = "finished"

    def _save(self) -> None:
        if not self._method.checkpoints:
            self._process.program.save(None)
            return
        self._model.require_same_parameters()
        frozen = [(block.key, span.name) for block in self._model.frozen for span in block.spans]
        sent = {name for key, name in frozen if key not in self._equal_frozen}
        state = {
            "description": self._description,
            "modes": to_plain(self._model.modes()),
            "equal_frozen": self._equal_frozen,
            "model": to_plain(self._model.state({name for _, name in frozen} - sent)),
            "method": to_plain(self._agent.state_dict()),
            "kinds": self._kinds(),
            "registered": [to_plain(state_of(thing)) for thing in self._registered],
        }
        self._process.program.save(state)

    def _kinds(self) -> list[str]:
        return [type(thing).__name__ for thing in self._registered]

    def _restore_model(self, saved: dict[str, Any]) -> None:
        model, equal = self._model, saved["equal_frozen"]
        self._equal_frozen = equal
        if saved["description"] != self._description:
            raise starting.changed_since(self._links)
        model.module.load_state_dict(from_plain(saved["model"]), strict=False)
        if any(block.digest() != equal[block.key] for block in model.frozen if block.key in equal):
            raise starting.changed_since(self._links)

    def _restore_the_rest(self, saved: dict[str, Any], total: int) -> None:
        """Only now, since a scheduler changes its optimizer when it is made."""
        if total != self._progress.total or saved["kinds"] != self._kinds():
            raise InputError(
                f"Agent {self._links.name(self._links.place.id)} was restarted with another number "
                "of steps, or other registered objects, than its checkpoint has."
            )
        # Again: a forward pass since peer.wrap may have changed the buffers.
        self._model.module.load_state_dict(from_plain(saved["model"]), strict=False)
        self._model.restore_modes(from_plain(saved["modes"]))
        self._agent.load_state_dict(from_plain(saved["method"]))
        for thing, state in zip(self._registered, saved["registered"], strict=True):
            restore(thing, from_plain(state))
