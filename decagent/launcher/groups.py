"""When lost agents have split a run into groups, which group's answer is the run's."""

from collections.abc import Sequence

from agent.measurements.record import Json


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
