"""One result from the records of agent processes, also when lost agents have split the run."""

from collections.abc import Sequence

from agent.measurements.record import Json
from agent.measurements.result import merge_records
from coordinator_bootstrap.config import Config


def result_of(config: Config, records: Sequence[Json], total_seconds: float) -> Json:
    """result.json from the agents' `records`, for a run of `config` that took `total_seconds`."""
    about = {
        "run": records[0]["run"],
        "simulated": False,
        "emulated": config.emulation.is_on,
        "encrypted": config.security.is_on,
        "resumed": any(record.get("resumed") for record in records),
        "total_seconds": total_seconds,
    }
    continues = config.runtime.on_agent_loss == "continue"
    return merge_records(with_one_outcome(records) if continues else records, about)


def with_one_outcome(records: Sequence[Json]) -> list[Json]:
    """The largest group's records, then the others with their measurements but no solution."""
    groups: dict[tuple[int, ...], list[Json]] = {}
    for record in records:
        groups.setdefault(tuple(record["outcome"]["missing_agents"]), []).append(record)

    def merit(missing: tuple[int, ...]) -> tuple[bool, int, bool]:
        outcomes = [record["outcome"] for record in groups[missing]]
        is_solved = any(
            outcome["status"] not in ("failed", "interrupted")
            and outcome["coefficients"] is not None
            for outcome in outcomes
        )
        return is_solved and not missing, len(outcomes), is_solved

    best = groups.pop(max(groups, key=merit))
    outcome = best[0]["outcome"] | {"coefficients": None}
    return best + [record | {"outcome": outcome} for group in groups.values() for record in group]
