"""`fishidx simulate`"""

from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.simulate.scenarios import read_scenarios
from fishidx.simulation.calibration_study import planning_table, summary_table
from fishidx.simulation.study import Study
from fishidx.spec.settings.simulate import Simulate

SECTION = "simulate"


def run(job: Job) -> Outcome:
    settings: Simulate = job.loaded.section(SECTION)
    study = Study(settings.seed, settings.replicates, job.out)
    if settings.of_index:
        # The models take longer to load than many a study of paired tows takes to run.
        from fishidx.commands.simulate.index_studies import index_study

        summary = index_study(job, settings, study)
        return Outcome({"summary": summary}, facts={"seed": settings.seed})
    with job.loaded.at(SECTION):
        scenarios = read_scenarios(settings)
    estimators = list(dict.fromkeys(settings.estimators))
    tables = {"summary": summary_table(study, scenarios, estimators, settings.interval == "normal")}
    if settings.wanted_cv:
        tables["planning"] = planning_table(study, scenarios, tables["summary"], settings.wanted_cv)
    return Outcome(tables, facts={"seed": settings.seed})


def check(job: Job) -> None:
    settings: Simulate = job.loaded.section(SECTION)
    if settings.of_index:
        from fishidx.commands.simulate.index_studies import check_index_study

        check_index_study(job, settings)
    else:
        with job.loaded.at(SECTION):
            read_scenarios(settings)
