"""Whether `network.link_timeout` and `network.compress` suit a scenario."""

import numpy as np

from agentsim.agents.parts import make_compressor
from agentsim.algorithms.inspection.method import Method
from agentsim.algorithms.interface import BYTES
from agentsim.faults.plan import FaultPlan
from agentsim.mixing.sequence import MixingSequence
from agentsim.network.compressors import OwnCompressor, Quantised, built_in
from agentsim.problem_kinds.choice import kind_of
from agentsim.scenario.settings import NetworkSection, Scenario
from agentsim.support import code_digest, log, plugins, streams
from agentsim.support.copies import copy_of
from agentsim.support.errors import InputError, RunError, blame, user_errors


def with_compression_blocks(scenario: Scenario) -> Scenario:
    """Give a quantiser a scale for each block of entries, if the kind of problem asks for that."""
    name, block = scenario.network.compress, kind_of(scenario.problem).compression_block
    if block is None or plugins.is_own(name):
        return scenario
    with blame("network.compress"):
        compressor = built_in(name)
    if not isinstance(compressor, Quantised) or compressor.block:
        return scenario
    name = f"{compressor.bits}bit:{block}"
    log.note(f"Compression: {name}, with a scale for every {block} weights.")
    network = scenario.network.model_copy(update={"compress": name})
    return scenario.model_copy(update={"network": network})


def _check_own_bytes(network: NetworkSection, method: Method, faults: FaultPlan) -> None:
    if network.compress is not None and set(method.traits.exchanges) != {BYTES}:
        raise InputError(
            "network.compress: the method sends both vectors and bytes of its own. Have it pack "
            "all with agent.encode, or remove the key."
        )
    if network.compress is not None and "encode" not in method.traits.uses:
        log.warn("network.compress has no effect: the method packs its own bytes without it.")
    for fault in faults.injectors:
        if fault.effects.alters and not plugins.is_own(fault.source):
            raise InputError(
                f"faults: {fault.source} changes the numbers in a message, and this method sends "
                "bytes of its own. Remove the fault."
            )


def check_channels(
    network: NetworkSection, sequence: MixingSequence, method: Method, faults: FaultPlan
) -> None:
    packs = BYTES in method.traits.exchanges
    if packs:
        _check_own_bytes(network, method, faults)
    for key in ("link_timeout",) if packs else ("link_timeout", "compress"):
        if getattr(network, key) is not None and not sequence.is_two_way:
            raise InputError(
                f"network.{key} needs answers over each link, and the rule {sequence.rule} uses "
                "some one way only. Choose another rule or graph, or remove the key."
            )
    if network.late_models and not network.sync:
        log.note("network.late_models has no effect: on own clocks every new model is used.")
    elif network.late_models and not (network.deadline or faults.slowness):
        log.note("network.late_models has no effect: without a deadline nothing is late.")
    if network.compress is None:
        return
    with blame("network.compress"):
        compressor = copy_of(make_compressor(network.compress, network.options))
        users_object = compressor.own if isinstance(compressor, OwnCompressor) else None
        vector = streams.generator("compressor check").normal(size=max(1, method.traits.longest))
        with user_errors("the compressor"):
            try:
                data = compressor.encode(vector.copy())
            except RunError as error:
                raise InputError(str(error)) from None
            once, again = (compressor.decode(data, len(vector)) for _ in range(2))
            used = code_digest.of_value(users_object)
            repeats = compressor.encode(vector.copy()) == data
        if code_digest.of_value(users_object) != used:
            raise InputError(
                "the compressor changes with each call, so engines and a resumed run would differ. "
                "Have it keep no state."
            )
        if not isinstance(once, np.ndarray) or once.shape != vector.shape:
            raise InputError("`decode` must return an array of the size that it is given.")
        if not (repeats and np.array_equal(once, again)):
            raise InputError(
                "the same vector must give the same result each time, or runs would not repeat. "
                "To draw random numbers, give `encode` a parameter `random`."
            )
    if np.linalg.norm(once - vector) >= np.linalg.norm(vector):
        log.warn(
            "The compressor's error is as large as the vector, so it will not die out.",
            unless_exact=True,
        )
    if "mass" in method.traits.fields:
        log.warn(
            "This method's running sums never stop growing, so the error of network.compress "
            "leaves a floor. A tracking method on the same problem has none.",
            unless_exact=True,
        )
