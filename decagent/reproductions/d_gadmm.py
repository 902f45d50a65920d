"""D-GADMM against GADMM on its first chain, while the agents move: the GADMM paper's Figure 5."""

from decagent.reproductions import gadmm
from decagent.reproductions.claims import Claim, Reproduction, costs, costs_text
from decagent.reproductions.experiment import Curve, ExperimentRunner, StoppingRule
from decagent.reproductions.problems import Problem, paper_plan

PAPER = f"{gadmm.PAPER}, section 5 (D-GADMM)"
DATA_FILES = ("derm.csv",)
_PERIOD = 10
_MOVING = {"network.link_cost": "distance", "network.move_every": _PERIOD}
_TARGET = 1e-8
_RHO_FACTORS = (1, 2, 1 / 2, 4, 1 / 4, 8, 1 / 8, 16, 1 / 16)
_AXES = {"iteration": "iterations", "link_cost": "total link cost"}


def reproduce(runner: ExperimentRunner) -> Reproduction:
    """Compare D-GADMM with GADMM on moving agents.

    Args:
        runner: Runs the experiments, and chooses their size.
    """
    result = Reproduction(PAPER)
    _compare(runner, result, "logistic", _synthetic(4, "logistic", "classification"), rho=2.0)
    if not runner.quick:
        _compare(runner, result, "linear", _synthetic(24, "least-squares", "regression"), rho=50.0)
    if runner.data:
        _compare(
            runner, result, "derm", gadmm.real_problem(runner.data / "derm.csv", 4, _MOVING), 0.3
        )
    else:
        result.notes.append("The paper's data set is skipped. Give --data a folder with derm.csv.")
    result.notes += [
        "Each agent keeps its dual variable when the chain changes. Recomputing it, as the paper's "
        "equations 26 and 27 do, makes the duals' sum leave zero and the answer wrong.",
        f"Every {_PERIOD} iterations all agents move to random places, to the end of the run. The "
        "paper moves 4 agents for 30 iterations, with link costs that only its figure gives.",
        "Each method has its own best rho, from one grid whose points are a factor of 2 apart.",
        "A transmission costs the squared distance to its farthest receiver. That includes the "
        "estimates sent to new neighbours, but not the agreement on the new chain.",
        "The error is the distance from the optimum: the paper's objective error cannot tell a "
        "solution from a lucky crossing of zero. The synthetic problems are not the paper's.",
    ]
    return result


def _synthetic(agents: int, objective: str, data: str) -> Problem:
    keys = {
        "network.agents": agents,
        "network.topology": "complete",
        "problem.objective": objective,
        "problem.data": f"synthetic:{data}",
        "problem.synthetic": {"rows": 50},
    }
    return Problem(paper_plan(keys | _MOVING))


def _compare(
    runner: ExperimentRunner, result: Reproduction, name: str, problem: Problem, rho: float
) -> None:
    title = f"{name}, {problem.plan.config.network.agents} moving agents"
    runner.log(title)
    rule = StoppingRule(problem.distance, _TARGET, 5_000)
    methods: dict[str, dict[str, object]] = {
        "D-GADMM": {"name": "d-gadmm", "period": _PERIOD},
        "GADMM": {"name": "gadmm"},
    }
    factors = _RHO_FACTORS[: 3 if runner.quick else None]
    curves = [
        runner.run_tuned(
            problem, rule, label, [method | {"rho": rho * f} for f in factors], "iteration"
        )
        for label, method in methods.items()
    ]
    heading = f"{title}: until every estimate is within {_TARGET:g}"
    result.add_table(heading, curves, {"link_cost": _AXES["link_cost"]})
    result.add_chart(name, title, curves, _AXES, "relative distance")
    result.claims += _claims(name, title, curves)


def _claims(name: str, title: str, curves: list[Curve]) -> list[Claim]:
    dynamic = curves[0]
    iterations, spent = costs(curves, "iteration"), costs(curves, "link_cost")
    moves = int(dynamic.last("iteration") - 1) // _PERIOD
    return [
        Claim(
            f"{name}-optimum",
            f"D-GADMM gives up no optimality ({title}).",
            f"After {moves} moves every estimate is within {dynamic.last('error'):.1e} of the "
            "central solution.",
            dynamic.reached,
            {"error": dynamic.last("error"), "moves": moves},
        ),
        Claim(
            f"{name}-rate",
            "Nor does it converge more slowly than GADMM.",
            f"Iterations: {costs_text(iterations)}.",
            dynamic.reached and iterations["D-GADMM"] <= iterations["GADMM"],
            iterations,
        ),
        Claim(
            f"{name}-cost",
            "Its total communication cost is lower.",
            f"Link cost: {costs_text(spent)}.",
            spent["D-GADMM"] < spent["GADMM"],
            spent,
        ),
    ]
