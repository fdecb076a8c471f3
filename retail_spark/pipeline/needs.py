"""The optional modules that a job will import, known before Spark starts."""

from retail_spark.config import Config
from retail_spark.errors import require_extra
from retail_spark.forecast.models import registry


def optional_modules(job: str, config: Config) -> list[str]:
    """Their names; an error with the install command if the driver lacks one, or a checkpoint."""
    if job == "shares":
        require_extra("torch", "The job shares")
        return ["torch"]
    replayed = [config.forecast.model, *config.inventory.compare.models]
    models = {
        "run": replayed,
        "inventory": replayed,
        "forecast": [config.forecast.model],
        "backtest": config.backtest.models or [config.forecast.model],
        "gravity": [config.gravity.model] if config.gravity else [],
    }
    used = models.get(job, [])
    if registry.AUTO in used and job != "gravity":
        used = [*used, *config.forecast.members]
    modules = registry.extras(used)
    if "chronos" in used:
        from retail_spark.forecast.models.chronos import check_checkpoint

        check_checkpoint(config.forecast.checkpoint)
    return modules
